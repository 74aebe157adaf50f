"""The differences between one user's codewords, of which patterns are made.

The distance between two superimposed codewords depends only on how each user's two codewords differ. A
*pattern* is one such difference for each user. With two BPSK users, the pattern (2, 0) says that the first
sends +1 in place of -1 and the second sends the same in both. It stands for two pairs, since the second user
may send +1 or -1. So the searches visit patterns, and count pairs by multiplying.
"""

from dataclasses import dataclass

import numpy as np

from scmadesign.codebook import Codebook, bit_table
from scmadesign.graph import FactorGraph

# Differences that agree to this share of the largest entry are one: they differ by rounding alone.
_SAME = 1e-13


@dataclass(frozen=True)
class Differences:
    """The distinct differences of M columns: index 0 is "same codeword", then P others, then their negatives.

    Difference i is column `first[i]` minus column `second[i]`. It arises from `counts[i]` ordered pairs of
    codewords, whose labels differ in `bit_errors[i]` bits altogether.
    """

    first: np.ndarray
    second: np.ndarray
    counts: np.ndarray
    bit_errors: np.ndarray

    @classmethod
    def of(cls, columns: np.ndarray) -> "Differences":
        """Group the differences between the columns of a real or complex matrix."""
        size = columns.shape[1]
        first, second = np.nonzero(np.arange(size)[:, None] < np.arange(size))
        used = columns[columns.any(axis=1)]
        parts = np.concatenate([used.real, used.imag])
        keys = np.rint((parts[:, first] - parts[:, second]).T / (_SAME * np.abs(parts).max())).astype(int)
        flip = keys[np.arange(len(keys)), (keys != 0).argmax(axis=1)] < 0
        first, second = np.where(flip, second, first), np.where(flip, first, second)
        keys[flip] *= -1
        _, chosen, group = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        counts = np.bincount(group.ravel())
        bit_errors = np.bincount(group.ravel(), bit_table(size).sum(axis=1)[first ^ second])
        return cls(
            np.concatenate([[0], first[chosen], second[chosen]]),
            np.concatenate([[0], second[chosen], first[chosen]]),
            np.concatenate([[size], counts, counts], dtype=float),
            np.concatenate([[0], bit_errors, bit_errors]),
        )

    def __len__(self) -> int:
        return len(self.first)

    def without_signs(self) -> "Differences":
        """Let each of the first P differences stand for its negative too, and leave the negatives out."""
        kept = len(self) // 2 + 1
        pairs = np.where(np.arange(kept) > 0, 2, 1)
        return Differences(
            self.first[:kept], self.second[:kept], pairs * self.counts[:kept], pairs * self.bit_errors[:kept]
        )

    def apply(self, columns: np.ndarray) -> np.ndarray:
        """Take the differences along the last axis."""
        return columns[..., self.first] - columns[..., self.second]


def codebook_differences(codebook: Codebook) -> list[Differences]:
    """Each user's distinct differences, among its own M_j codewords."""
    return [Differences.of(codewords) for codewords in codebook.user_codewords]


def difference_vectors(
    graph: FactorGraph, codewords: np.ndarray, differences: list[Differences]
) -> list[np.ndarray]:
    """Each user's differences as real points, (differences, own resources, 2)."""
    vectors = []
    for user, own in enumerate(differences):
        values = own.apply(codewords[user, graph.matrix[:, user]]).T
        vectors.append(np.stack([values.real, values.imag], axis=2))
    return vectors
