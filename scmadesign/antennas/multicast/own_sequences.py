"""The user's own precoding sequences, from a file or an array."""

import os

import numpy as np
from numpy.typing import ArrayLike

from scmadesign.antennas.multicast.precoders import MAX_ANTENNAS, sequence_precoders
from scmadesign.antennas.multicast.sequence_sets import SequenceSet
from scmadesign.errors import InputError, TooLargeError, option
from scmadesign.formats.loading import load_matrix
from scmadesign.link.shapes import numbers
from scmadesign.runtime.files import PathLike

SequenceSource = SequenceSet | ArrayLike | PathLike
# Moduli within this share of each other are equal, so that entries printed with two decimals pass.
_MODULUS_TOLERANCE = 0.02


def load_sequences(source: SequenceSource) -> np.ndarray:
    """Return sequences as rows, (count, antennas), whose entries have modulus 1.

    The entries may be complex and at any scale, but must all have one modulus. That is the second condition
    of Li et al.'s equation 19, and it also keeps a column of row numbers from being read as an antenna.

    >>> load_sequences([0.5, 0.5, 0.5, -0.5]).real.tolist()
    [[1.0, 1.0, 1.0, -1.0]]
    """
    values = source.sequences if isinstance(source, SequenceSet) else load_matrix(source, "sequences")
    name = os.fspath(source) if isinstance(source, str | os.PathLike) else option("sequences")
    rows = numbers(f"{name}: the sequences", values)
    if rows.ndim not in (1, 2) or rows.size == 0:
        raise InputError(
            f"{name}: expected numbers, with a row for each sequence and a column for each antenna"
        )
    rows = rows.reshape(1, -1) if rows.ndim == 1 or rows.shape[1] == 1 else rows
    if rows.shape[1] > MAX_ANTENNAS:
        raise TooLargeError(
            f"{name}: the sequences have length {rows.shape[1]}, and the limit is {MAX_ANTENNAS} antennas"
        )
    return _unit_modulus(rows.astype(complex), name)


def own_precoders(rows: np.ndarray, resources: int, groups: int) -> np.ndarray:
    """Return each group's precoder, (groups, antennas, K), by equation 31 of Li et al.

    A lone sequence serves all the groups. Otherwise group j takes row j, and further rows stay unused.

    >>> own_precoders(np.ones((1, 12)), resources=4, groups=6).shape
    (6, 12, 4)
    """
    count, length = rows.shape
    if count > max(length, groups):
        raise InputError(
            f"{option('sequences')} has {count} rows of length {length}, as if each column were a sequence: "
            f"transpose it, or else keep only the {groups} rows that the groups use"
        )
    if 1 < count < groups:
        raise InputError(
            f"{option('sequences')} has {count} sequences for {groups} groups: "
            "give one for each group, or a single one that all share"
        )
    if length % resources:
        raise InputError(
            f"{option('sequences')} has length {length}, which must be divisible by K = {resources}, "
            "since each resource drives every Kth antenna"
        )
    return sequence_precoders(np.broadcast_to(rows[:groups], (groups, length)), resources)


def _unit_modulus(rows: np.ndarray, name: str) -> np.ndarray:
    if (rows == 0).any() and np.isin(rows, (0, 1)).all():
        raise InputError(f"{name}: the entries are 0 and 1: write bits as +1 and -1")
    moduli = np.abs(rows)
    usual = float(np.quantile(moduli, 0.5, method="higher"))
    if len(odd := np.argwhere((np.abs(moduli - usual) > _MODULUS_TOLERANCE * usual) | (moduli == 0))):
        row, column = odd[0]
        raise InputError(
            f"{name}: entry {column + 1} of sequence {row + 1} has modulus {moduli[row, column]:.4g}, but "
            "all entries must have one modulus, as +1 and -1 do, so that all antennas send the same power"
        )
    return rows / moduli + 0  # Adding 0 turns -0.0 into 0.0, so that equal sequences have one fingerprint.
