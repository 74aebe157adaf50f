"""Blind interference alignment for U users, two transmit antennas and receivers with two antenna modes.

The transmitter needs no channel knowledge. It sends a *supersymbol* of U + 1 slots, and each receiver
switches its antenna's mode so that it can subtract what was meant for the others.
Equation numbers are those of Wu and Zhou, CIAMA: A new multiple access scheme, where U is 6.
"""

import math

import numpy as np

from scmadesign.codebook import MAX_DECIBELS
from scmadesign.errors import InputError, option, require_number

# The paper's value.
PATH_LOSS_EXPONENT = 3.0


def through_slots(vectors: np.ndarray, modes: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Send one supersymbol, and return the two signals that each user keeps, (U, 2, ...).

    `vectors` is (U, antennas, ...), `modes` holds the channels (U, modes, antennas, ...), and `noise` is
    (U, slots, ...).
    """
    users = np.arange(len(vectors))
    # The first slot carries the sum of all vectors, and each later slot one user's alone (equation 7).
    slots = np.concatenate([vectors.sum(axis=0, keepdims=True), vectors])
    # A user's antenna is in its second mode in its own slot, and otherwise in its first (Table I).
    channels = modes[users[:, None], np.eye(len(users), len(slots), 1, dtype=int)]
    received = (channels * slots).sum(axis=2) + noise
    # Each user subtracts the others' slots from the first. The scale keeps the noise power at N0.
    own = received[users, users + 1]
    cancelled = received[:, 0] - (received[:, 1:].sum(axis=1) - own)
    return np.stack([cancelled / math.sqrt(len(users)), own], axis=1)


def path_loss(distance: float, exponent: float = PATH_LOSS_EXPONENT) -> float:
    """Return the path loss max(distance, 1)^exponent, which divides the received power.

    The distance is in units of the paper's r0, within which there is no loss.

    >>> path_loss(2), path_loss(0.5)
    (8.0, 1.0)
    """
    require_number(option("distance"), distance, least=0)
    require_number(option("path_loss_exponent"), exponent, least=0)
    if 10 * exponent * math.log10(max(distance, 1)) > MAX_DECIBELS:
        raise InputError(
            f"the path loss must be at most {MAX_DECIBELS} dB: "
            f"use a smaller {option('distance')} or {option('path_loss_exponent')}"
        )
    return float(max(distance, 1) ** exponent)
