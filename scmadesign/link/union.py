"""Union bounds on the error rates of joint maximum-likelihood (ML) detection.

With Craig's form of Q and the substitution 1 / sin(theta) = cosh(u), a pair's error probability is (1 / pi)
times the integral over u > 0 of F(cosh(u)^2 / (4 N0)) / cosh(u), where F is the decay of `channels.arrival`.
Where the resources fade independently, F is a product over them, and `pairs.sums` adds up all pairs without
listing them. Elsewhere each pattern (one codeword difference for each user) is visited.
"""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from scmadesign.codebook import Codebook, noise_power
from scmadesign.errors import InputError, TooLargeError, option
from scmadesign.geometry.metrics import Distances
from scmadesign.geometry.pairs.differences import Differences, codebook_differences
from scmadesign.geometry.pairs.sums import Network
from scmadesign.link.channels.arrival import arriving_powers, by_transmitter, direct_paths_decay, phase_nodes
from scmadesign.link.channels.channel import Channel, mean_decay
from scmadesign.runtime import clock

MAX_ENTRIES = 2**24
# Enough for six users with four codewords each, which have 13^6.
MAX_PATTERNS = 5_000_000
# Unless asked for, a bound is left out where one sum takes more multiply-adds than this.
QUICK_COST = 5e6
# Complex-step differentiation: with weights count + i STEP errors, one pass over the patterns gives both the
# number of pairs and, as the imaginary part, their errors.
COMPLEX_STEP = 1e-8
_LARGEST_STEP = 0.25
_RELATIVE_ERROR = 1e-10
_MED_STEPS = 3e7
# At unit energy, some user has two codewords no further apart than this, squared.
_WIDEST_DISTANCE2 = 4.0
_PATTERNS_AT_ONCE = 2**14
# An eigenvalue or a Bessel function takes about as long as this many multiply-adds of a sum.
_COST_OF_SPECIAL_TERM = 100


@dataclass(frozen=True)
class UnionBound:
    """Upper bounds on the bit error rate, `ber`, and the symbol error rate, `ser`, at `ebn0_db`.

    At a low Eb/N0 a union bound can exceed 1.
    """

    ebn0_db: float
    ber: float
    ser: float


def is_quick(codebook: Codebook, channel: Channel) -> bool:
    """Whether this channel has a union bound, and the bound is quick enough to compute by default."""
    if channel.exclude_poorest or channel.csi_error or channel.own or channel.has_silent_users:
        return False
    sizes = [len(own) for own in codebook_differences(codebook)]
    if channel.is_correlated:
        return math.prod(sizes) * codebook.resources <= QUICK_COST / _COST_OF_SPECIAL_TERM
    network, graph = Network(codebook.graph, sizes), codebook.graph
    if network.widest > MAX_ENTRIES or network.cost > QUICK_COST:
        return False
    if not (channel.is_uplink and channel.direct_share):
        return True
    users = max(graph.resource_degrees)
    nodes = phase_nodes(users / max(1 - channel.direct_share, 1e-12))
    terms = graph.resources * (max(sizes) // 2 + 1) ** users * nodes ** max(users - 2, 0)
    return terms <= QUICK_COST / _COST_OF_SPECIAL_TERM


def error_weights(
    differences: Sequence[Differences], of_bits: bool = True, counted: np.ndarray | None = None
) -> list[np.ndarray]:
    """Each user's weights for a sum over patterns, whose imaginary part over COMPLEX_STEP is the BER or SER.

    `counted` is a mask of the users whose errors count. The rate is still over the bits of all users.
    """
    weights, sizes = [], [own.counts[0] for own in differences]
    trials = sum(map(math.log2, sizes)) if of_bits else len(sizes)
    for user, own in enumerate(differences):
        errors = own.bit_errors if of_bits else own.counts * (np.arange(len(own)) > 0)
        share = (counted is None or counted[user]) / trials
        weights.append((own.counts + 1j * COMPLEX_STEP * errors * share) / sizes[user])
    return weights


def craig_integral(product: Callable[[float], np.ndarray], sharpness: float) -> np.ndarray:
    """Integrate `product(cosh(u)^2)` / (pi cosh(u)) by the trapezoid rule, which converges geometrically.

    The integrand narrows with `sharpness`: the nearest pair's exponent, or in fading the diversity order.
    """
    step = min(_LARGEST_STEP, 0.6 / math.sqrt(sharpness + 1e-300))
    total = product(1.0) / 2
    for node in itertools.count(1):
        stretch = math.cosh(node * step)
        term = product(stretch**2) / stretch
        total = total + term
        if np.all(term <= _RELATIVE_ERROR * total):
            break
    return total * step / math.pi


def union_bounds(codebook: Codebook, ebn0_db: Sequence[float], channel: Channel) -> list[UnionBound]:
    """Return the bounds at each Eb/N0."""
    sums = _parts(codebook, ebn0_db, channel, by_user=False).sum(axis=1)
    return [UnionBound(level, *both) for level, both in zip(ebn0_db, sums.tolist(), strict=True)]


def worst_user_bounds(codebook: Codebook, ebn0_db: Sequence[float], channel: Channel) -> list[float]:
    """Return, at each Eb/N0, the largest bound on any one user's BER."""
    parts = _parts(codebook, ebn0_db, channel, by_user=True)[..., 0]
    return (parts * codebook.block_bits / codebook.user_bits).max(axis=1).tolist()


def _parts(codebook: Codebook, ebn0_db: Sequence[float], channel: Channel, by_user: bool) -> np.ndarray:
    """Parts that add up to the bounds on the BER and SER, (Eb/N0, users, 2).

    If `by_user`, each is one user's. Otherwise a receiver's first user holds the parts of all its users.
    """
    if channel.own:
        channel.own.refuse("the union bound")
    barred = channel.exclude_poorest, channel.csi_error, channel.has_silent_users
    for name, is_given in zip(("exclude_poorest", "csi_error", "activity"), barred, strict=True):
        if is_given:
            raise InputError(f"there is no union bound with {option(name)}: simulate without the bound")
    sent = channel.received(codebook)
    arriving = Codebook(sent.codewords * channel.uplink_amplitudes(sent.users)[:, None, None])
    exponents = np.array([arriving.mean_energy / (4 * noise_power(sent, level)) for level in ebn0_db])
    add_up = _listed_sums if channel.is_correlated else _factorised_sums
    sums, alone = np.zeros((len(ebn0_db), sent.users, 2)), np.eye(sent.users, dtype=bool)
    for users, factor in channel.receivers(sent.users):
        masks = alone[users] if by_user else users[None]
        found = add_up(arriving.normalized(), channel, exponents / factor, masks)
        sums[:, masks.argmax(axis=1)] = found.reshape(len(ebn0_db), len(masks), 2)
    return sums


def _factorised_sums(
    unit: Codebook, channel: Channel, exponents: np.ndarray, masks: np.ndarray
) -> np.ndarray:
    """The bounds at each exponent 1 / (4 N0), for resources that fade independently.

    For each row of `masks`, a row of the result has those users' parts of the BER and of the SER.
    """
    differences = codebook_differences(unit)
    if channel.is_uplink:  # Each user's gains have random phases of their own, which hide a sign.
        differences = [own.without_signs() for own in differences]
    network = Network(unit.graph, [len(own) for own in differences])
    if network.widest > MAX_ENTRIES:
        raise TooLargeError(
            f"the union bound needs a table of {network.widest:.1e} entries and its limit is "
            f"{MAX_ENTRIES:.1e}: simulate, or use the distance spectrum"
        )
    decays = _resource_decays(unit, channel, network, differences)
    weights = [error_weights(differences, of_bits, users) for users in masks for of_bits in (True, False)]
    # An upper limit on the nearest pair's distance serves, since it only makes the integral's steps finer.
    share = channel.direct_share
    nearest = _WIDEST_DISTANCE2 if channel.is_fading else Distances(unit, _MED_STEPS).range.high ** 2

    def bounds(exponent: float) -> np.ndarray:
        def product(stretch: float) -> np.ndarray:
            clock.check()
            factors = [decay(exponent * stretch) ** channel.antennas for decay in decays]
            return np.array([network.total(factors, own).imag / COMPLEX_STEP for own in weights])

        # Scatter caps what the direct path can add to the exponent.
        steady = share * exponent * nearest / (1 + (1 - share) * exponent * nearest / len(decays))
        return craig_integral(product, channel.antennas * (steady + len(decays) * (share < 1)))

    return np.array([bounds(exponent) for exponent in exponents])


def _resource_decays(
    unit: Codebook, channel: Channel, network: Network, differences: list[Differences]
) -> list[Callable[[float], np.ndarray]]:
    """For each resource in use, the function from an exponent to the table of its decays."""
    graph, share = unit.graph, channel.direct_share
    values = [own.apply(unit.codewords[j, graph.matrix[:, j]]).T for j, own in enumerate(differences)]

    def of_energies(energies: np.ndarray) -> Callable[[float], np.ndarray]:
        if share == 0:  # In Rayleigh fading the logarithm of `mean_decay` would only cost time.
            return lambda exponent: 1 / (1 + exponent * energies)
        return lambda exponent: np.exp(
            mean_decay(exponent * energies, share)[0] if share < 1 else -exponent * energies
        )

    def of_direct_paths(resource: int) -> Callable[[float], np.ndarray]:
        # Only the differences' moduli matter, and many are equal.
        moduli = [np.abs(differences[j].apply(unit.codewords[j, resource])) for j in graph.users_of(resource)]
        distinct, places = zip(*(np.unique(own, return_inverse=True) for own in moduli), strict=True)
        grid = np.stack(np.meshgrid(*distinct, indexing="ij"), axis=-1)
        rows, table = grid.reshape(-1, len(moduli)), np.ix_(*places)
        return lambda exponent: direct_paths_decay(rows * math.sqrt(exponent), share).reshape(
            grid.shape[:-1]
        )[table]

    if channel.is_uplink and share:  # With a direct path for each user, the difference is not Gaussian.
        return [of_direct_paths(resource) for resource in range(unit.resources) if graph.users_of(resource)]
    if channel.is_uplink:
        return [of_energies(table) for table in network.tables([np.abs(own) ** 2 for own in values])]
    return [of_energies(np.abs(table) ** 2) for table in network.tables(values)]


def _listed_sums(unit: Codebook, channel: Channel, exponents: np.ndarray, masks: np.ndarray) -> np.ndarray:
    """Return the bounds of `_factorised_sums` for correlated Rayleigh gains, by visiting each pattern."""
    differences = codebook_differences(unit)
    sizes = [len(own) for own in differences]
    if (count := math.prod(sizes)) > MAX_PATTERNS:
        raise TooLargeError(
            f"in {channel.name} the union bound visits every pattern of codeword differences, and there are "
            f"more than its limit of {MAX_PATTERNS:.1e}: simulate, with importance sampling for small rates"
        )
    tables = [own.apply(words).T for own, words in zip(differences, unit.codewords, strict=True)]
    weights = [error_weights(differences, of_bits, users) for users in masks for of_bits in (True, False)]
    sums = np.zeros((len(exponents), len(weights)))
    for start in range(1, count, _PATTERNS_AT_ONCE):
        clock.check()
        patterns = np.array(np.unravel_index(np.arange(start, min(start + _PATTERNS_AT_ONCE, count)), sizes))
        # A pattern and its negative err alike, so one of the two is kept, and counts twice.
        first = (patterns > 0).argmax(axis=0)
        patterns = patterns[:, np.take_along_axis(patterns, first[None], 0)[0] <= np.array(sizes)[first] // 2]
        if not patterns.size:
            continue
        sent = np.stack([table[own] for table, own in zip(tables, patterns, strict=True)], axis=1)
        powers = arriving_powers(by_transmitter(sent, channel), channel).T.copy()
        errors = np.array([math.prod(map(np.take, own, patterns)).imag for own in weights]) * 2 / COMPLEX_STEP
        for row, exponent in zip(sums, exponents, strict=True):
            product = functools.partial(_weighted_decay, exponent * powers, errors, channel.antennas)
            row += craig_integral(product, channel.antennas * unit.resources)
    return sums


def _weighted_decay(exponents: np.ndarray, errors: np.ndarray, antennas: int, stretch: float) -> np.ndarray:
    return errors @ (1 / (1 + stretch * exponents)).prod(axis=0) ** antennas
