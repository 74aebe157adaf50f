"""The statistics of the difference between two superimposed codewords after a fading channel.

The difference arrives as g, a vector with an entry for each resource. The chance of confusing the two
codewords depends on the channel only through its *decay*, E exp(-x |g|^2), at exponents x > 0.
"""

import math

import numpy as np

from scmadesign.errors import TooLargeError
from scmadesign.link.channels.channel import Channel
from scmadesign.link.channels.fading import tap_response

# One call of `direct_paths_decay` evaluates at most so many combinations of phases and amplitudes.
MAX_PHASE_TERMS = 2**24
# Rounding leaves eigenvalues of this size, beside the largest, where there should be zeros.
_ROUNDING = 1e-14


def by_transmitter(values: np.ndarray, channel: Channel) -> np.ndarray:
    """Turn the users' values (count, J, K) into those of each transmitter: a user, or the base station."""
    return values if channel.is_uplink else values.sum(axis=1, keepdims=True)


def scatter_covariance(channel: Channel, resources: int) -> np.ndarray:
    """The covariance (K, K) of one transmitter's gains, without their direct paths."""
    response = tap_response(channel, resources)
    return (1 - channel.direct_share) * response @ response.conj().T


def arriving_covariance(differences: np.ndarray, channel: Channel) -> np.ndarray:
    """The covariance (count, K, K) that scatter gives to g, for differences (count, transmitters, K)."""
    products = np.einsum("ntk,ntl->nkl", differences, differences.conj())
    return products * scatter_covariance(channel, differences.shape[2])


def arriving_powers(differences: np.ndarray, channel: Channel) -> np.ndarray:
    """The eigenvalues (count, K) of `arriving_covariance`. The decay is the product of 1 / (1 + x each).

    >>> arriving_powers(np.array([[[3.0, 4.0]]]), Channel("flat-downlink")).round(6).tolist()
    [[0.0, 25.0]]
    """
    powers = np.linalg.eigvalsh(arriving_covariance(differences, channel))
    return np.where(powers > _ROUNDING * powers[:, -1:], powers, 0)


def direct_paths_decay(amplitudes: np.ndarray, direct_share: float) -> np.ndarray:
    """Return E exp(-|sum a_j h_j|^2) for each row of amplitudes a, with independent Rician gains h_j.

    The scatter averages in closed form, and leaves E exp(-|sum b_j e^(i phi_j)|^2) over the phases. The first
    phase is free, the last gives a Bessel function, and the trapezoid rule takes those between. Every term is
    positive, so the result keeps its digits however small it is.

    >>> direct_paths_decay(np.array([[1.0, 1.0]]), direct_share=0).round(4).tolist()
    [0.3333]
    """
    from scipy.special import i0e

    shrink = 1 / (1 + (1 - direct_share) * (amplitudes**2).sum(axis=1))
    paths = amplitudes * np.sqrt(direct_share * shrink)[:, None]
    if (users := paths.shape[1]) == 1:
        return shrink * np.exp(-(paths[:, 0] ** 2))
    nodes = phase_nodes(float(paths.sum(axis=1).max()) ** 2)
    if len(paths) * nodes ** (users - 2) > MAX_PHASE_TERMS:
        raise TooLargeError(
            f"the union bound for {users} direct paths on a resource needs more than {MAX_PHASE_TERMS:.1e} "
            "terms: simulate without the bound"
        )
    turns, sums = np.exp(2j * np.pi * np.arange(nodes) / nodes), paths[:, :1]
    for user in range(1, users - 1):
        sums = (sums[:, :, None] + paths[:, user, None, None] * turns).reshape(len(paths), -1)
    lengths, last = np.abs(sums), paths[:, -1:]
    return shrink * (np.exp(-((lengths - last) ** 2)) * i0e(2 * lengths * last)).mean(axis=1)


def phase_nodes(largest_exponent: float) -> int:
    """How many phases the trapezoid rule needs for eight digits, if |sum|^2 is at most this exponent."""
    return 8 + math.ceil(math.sqrt(20 * largest_exponent))
