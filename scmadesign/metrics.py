"""Exact figures of merit. All are taken at Es = 1, so none depends on the codebook's scale."""

import math
from dataclasses import dataclass

import numpy as np

from scmadesign.codebook import Codebook, require_codebook
from scmadesign.graph import FactorGraph
from scmadesign.pairs.differences import Differences, codebook_differences, difference_vectors
from scmadesign.pairs.near import ZERO_DISTANCE2, closest, pairs_within

# Pairs within this share of the MED count towards its multiplicity.
MULTIPLICITY_TOLERANCE = 1e-6


@dataclass(frozen=True)
class Metrics:
    """A codebook's figures at Es = 1.

    med: the minimum distance between superimposed codewords.
    med_peak_user: that distance over the square root of the largest user energy.
    multiplicity: the unordered pairs of superimposed codewords at that distance.
    closest_pair: one such pair, as two tuples of a codeword index for each user.
    mpd: the smallest product of a user's codeword differences in modulus, over that user's resources.
    papr_db: the largest, over users, of peak codeword energy over that user's mean.
    user_distances: the minimum distance within each user's own codewords.
    resource_distances: the minimum distance between the superimposed points of each resource; None if idle.
    """

    med: float
    med_peak_user: float
    multiplicity: int
    closest_pair: tuple[tuple[int, ...], tuple[int, ...]]
    mpd: float
    papr_db: float
    user_energies: tuple[float, ...]
    user_distances: tuple[float, ...]
    resource_distances: tuple[float | None, ...]


def measure(codebook: Codebook) -> Metrics:
    """Return every figure of a codebook, exactly.

    >>> figures = measure(Codebook([[[1, 1j, -1j, -1]]]))
    >>> round(figures.med, 4), figures.multiplicity, figures.papr_db
    (1.4142, 4, 0.0)
    """
    unit, differences, vectors = _unit_differences(codebook)
    pattern, distance2 = closest(unit.graph, vectors)
    radius2 = distance2 * (1 + MULTIPLICITY_TOLERANCE) ** 2 + ZERO_DISTANCE2
    chosen = list(zip(differences, pattern, strict=True))
    return Metrics(
        med=math.sqrt(distance2),
        med_peak_user=math.sqrt(distance2 / unit.user_energies.max()),
        multiplicity=pairs_within(unit.graph, vectors, differences, radius2),
        closest_pair=(
            tuple(int(own.first[index]) for own, index in chosen),
            tuple(int(own.second[index]) for own, index in chosen),
        ),
        mpd=mpd(unit),
        papr_db=papr_db(unit),
        user_energies=tuple(unit.user_energies.tolist()),
        user_distances=tuple(math.sqrt((own[1:] ** 2).sum(axis=(1, 2)).min()) for own in vectors),
        resource_distances=resource_distances(unit),
    )


def med(codebook: Codebook) -> float:
    """Return the exact minimum distance between superimposed codewords, over sqrt(Es). It may be 0."""
    unit, _, vectors = _unit_differences(codebook)
    return math.sqrt(closest(unit.graph, vectors)[1])


def mpd(codebook: Codebook) -> float:
    """Return the minimum product distance at Es = 1."""
    unit = codebook.normalized()
    first, second = np.triu_indices(unit.size, 1)
    moduli = np.abs(unit.codewords[:, :, first] - unit.codewords[:, :, second])
    return float(moduli.prod(axis=1, where=unit.graph.matrix.T[:, :, None]).min())


def papr_db(codebook: Codebook) -> float:
    """Return the largest ratio of a user's peak codeword energy to its mean, in dB."""
    energies = (np.abs(codebook.codewords) ** 2).sum(axis=1)
    return max(10 * math.log10((energies.max(axis=1) / energies.mean(axis=1)).max()), 0.0)


def resource_distances(codebook: Codebook) -> tuple[float | None, ...]:
    """Return the minimum distance between each resource's superimposed points, at Es = 1."""
    unit = codebook.normalized()
    distances: list[float | None] = []
    for resource in range(unit.resources):
        rows = unit.codewords[unit.graph.matrix[resource], resource : resource + 1]
        if not len(rows):
            distances.append(None)
            continue
        alone = FactorGraph(np.ones((1, len(rows))))
        vectors = difference_vectors(alone, rows, [Differences.of(row) for row in rows])
        distances.append(math.sqrt(closest(alone, vectors)[1]))
    return tuple(distances)


def _unit_differences(codebook: Codebook) -> tuple[Codebook, list[Differences], list[np.ndarray]]:
    unit = require_codebook(codebook).normalized()
    differences = codebook_differences(unit)
    return unit, differences, difference_vectors(unit.graph, unit.codewords, differences)
