"""Bit labels for a constellation that comes in no particular order."""

import itertools

import numpy as np

from scmadesign.codebook import bit_table

# Es / (4 N0) at about 16 dB: close pairs dominate, yet a shared point does not count without bound.
_PAIR_SNR = 10


def label_order(mother: np.ndarray) -> np.ndarray:
    """Return an order of the codewords in which close ones differ in few bits.

    Pairs of labels are swapped while that lowers the union bound on one user's BER in Rayleigh fading.

    >>> label_order(np.array([[1, -1, 1j, -1j]])).tolist()
    [2, 1, 0, 3]
    """
    return order_by_confusion(
        (1 / (1 + _PAIR_SNR * np.abs(mother[:, :, None] - mother[:, None]) ** 2)).prod(axis=0)
    )


def order_by_confusion(confusion: np.ndarray, least_gain: float = 1e-6) -> np.ndarray:
    """Swap labels while that lowers the bit errors, given how often each codeword is taken for each other."""
    size = len(confusion)
    order = np.arange(size)
    bit_errors = bit_table(size).sum(axis=1)[order[:, None] ^ order]
    least, improved = (bit_errors * confusion).sum(), True
    while improved:
        improved = False
        for one, other in itertools.combinations(range(size), 2):
            trial = order.copy()
            trial[[one, other]] = order[[other, one]]
            if (bound := (bit_errors * confusion[np.ix_(trial, trial)]).sum()) < least * (1 - least_gain):
                order, least, improved = trial, bound, True
    return order
