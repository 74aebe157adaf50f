"""Figures of merit, at a mean codeword energy Es of 1, so that none depends on the codebook's scale.

The distances between superimposed codewords need a search, whose cost rises steeply with the size. Each
has a budget of steps, and a figure that it cannot reach is None. The public functions are in `api`.
"""

import contextlib
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from scmadesign.codebook import Codebook
from scmadesign.errors import TooLargeError
from scmadesign.geometry.contraction import contraction_plan
from scmadesign.geometry.pairs.differences import Differences, codebook_differences, difference_vectors
from scmadesign.geometry.pairs.near import ZERO_DISTANCE2, pairs_within
from scmadesign.geometry.pairs.ranges import distance_range, min_distance
from scmadesign.geometry.pairs.walk import MAX_STEPS, Budget
from scmadesign.geometry.projections import merged_entries, point_numbers
from scmadesign.graph import FactorGraph
from scmadesign.runtime import clock

# Pairs within this share of the MED count towards its multiplicity.
MULTIPLICITY_TOLERANCE = 1e-6
# Pairs this little beyond the MED count as near. A table printed to four decimals splits ties by less.
NEAR_MARGIN = 1e-3
# A difference on one resource that is under this share of that on another is a residue of rounding or search.
_RESIDUE = 1e-3
# The budget of each search in `measure`, which takes some fifteen seconds. `med` alone has a larger one.
ROUTINE_STEPS = 1e9
# Pairs are not counted if more users than this have two equal codewords: it would take seconds or hours.
_MOST_REPEATING_USERS = 12
# A resource sweeps its table once for its last user's message, and once to sum that user out. The sweeps for
# its other users are at least M times shorter, and are not counted.
_MPA_OPERATIONS_PER_ENTRY = 2
# With more table entries than this, no detector could run, and planning a contraction can take many seconds.
_LARGEST_PLANNED = 2**40


@dataclass(frozen=True)
class Metrics:
    """A codebook's figures of merit, at a mean codeword energy of 1.

    Each figure is exact, or None if it was too costly to find. A superimposed codeword is the sum of one
    codeword from each user.

    med: the minimum Euclidean distance (MED) between superimposed codewords.
    med_peak_user: the MED when the largest user energy is scaled to 1, which some papers quote.
    multiplicity: the number of unordered pairs of superimposed codewords at the MED.
    closest_pair: one such pair, as two tuples of a codeword index for each user.
    mpd: the minimum product distance (MPD). For two codewords of one user, the product distance multiplies
        the moduli of their differences on that user's resources.
    papr_db: the peak-to-average power ratio (PAPR): the largest ratio of a user's peak codeword energy to its
        mean codeword energy.
    user_energies, user_distances: each user's mean codeword energy, and the minimum distance between its own
        codewords.
    resource_distances: the minimum distance between the superimposed points of each resource; an entry is
        None if its resource is idle.
    near_pairs: the number of unordered pairs whose distance is less than the MED plus 0.001.
    med_low, med_high: proved limits on the MED. Both equal it where it is known.
    projections: the most distinct points that any user has on one resource; the largest M if no point
        repeats.
    table_entries: the size of a detector's tables. Each resource contributes the product of its users'
        numbers of distinct points.
    diversity: the fewest resources on which two codewords of one user differ.
    short_cycles: the number of pairs of users that share two or more resources.
    mpa_operations, exact_operations: the multiply-adds that the soft output of one block costs once the
        tables are filled, for one iteration of the message passing algorithm (MPA) and for the detector `ml`.

    Results that were stored without a figure have None for it.
    """

    med: float | None
    med_peak_user: float | None
    multiplicity: int | None
    closest_pair: tuple[tuple[int, ...], tuple[int, ...]] | None
    mpd: float
    papr_db: float
    user_energies: tuple[float, ...]
    user_distances: tuple[float, ...]
    resource_distances: tuple[float | None, ...] | None
    near_pairs: int | None = None
    med_low: float | None = None
    med_high: float | None = None
    projections: int | None = None
    table_entries: int | None = None
    diversity: int | None = None
    short_cycles: int | None = None
    mpa_operations: int | None = None
    exact_operations: int | None = None

    def __post_init__(self) -> None:
        if self.med is not None:
            object.__setattr__(self, "med_low", self.med)
            object.__setattr__(self, "med_high", self.med)


class Distances:
    """A codebook at Es = 1, its users' differences, and what a search of so many steps finds of its MED."""

    def __init__(self, codebook: Codebook, steps: float) -> None:
        self.unit = codebook.normalized()
        self.differences = codebook_differences(self.unit)
        self.vectors = difference_vectors(self.unit.graph, self.unit.codewords, self.differences)
        self.range = distance_range(self.unit.graph, self.vectors, steps)
        self._steps = steps

    def exact_med(self) -> float:
        """Return the MED, or raise `TooLargeError` with its proved limits."""
        if not self.range.is_exact:
            raise TooLargeError(
                f"the exact minimum distance needs a search beyond the limit of {self._steps:.0e} steps: "
                f"it lies from {range_text(self.range.low, self.range.high)}"
            )
        return self.range.high

    def pair_counts(self) -> tuple[int | None, int | None]:
        """Count the pairs at the MED and those near it. A count beyond the budget is None."""
        distance, graph = self.exact_med(), self.unit.graph
        # Each user with two equal codewords triples the patterns at distance 0, and a count visits them all.
        if sum(own**2 <= ZERO_DISTANCE2 for own in self.range.user_distances) > _MOST_REPEATING_USERS:
            return None, None
        radii2 = [
            (distance * (1 + MULTIPLICITY_TOLERANCE)) ** 2 + ZERO_DISTANCE2,
            (distance + NEAR_MARGIN) ** 2,
        ]
        for wanted in (radii2, radii2[:1]):
            with contextlib.suppress(TooLargeError):
                at, *near = pairs_within(graph, self.vectors, self.differences, wanted, Budget(self._steps))
                return at, near[0] if near else None
        return None, None

    def closest_pair(self) -> tuple[tuple[int, ...], tuple[int, ...]]:
        """The codewords of the closest pair found, for each user."""
        chosen = list(zip(self.differences, self.range.pattern, strict=True))
        return (
            tuple(int(own.first[index]) for own, index in chosen),
            tuple(int(own.second[index]) for own, index in chosen),
        )


def range_text(low: float, high: float) -> str:
    """Write proved limits to four decimals, rounded outwards so that they stay true.

    >>> range_text(0.12349, 0.56781)
    '0.1234 to 0.5679'
    """
    return f"{math.floor(low * 1e4) / 1e4:.4f} to {math.ceil(high * 1e4) / 1e4:.4f}"


def measure(codebook: Codebook, steps: float = ROUTINE_STEPS) -> Metrics:
    """Return every figure that searches of so many steps each can find."""
    found = Distances(codebook, steps)
    unit, high, exact = found.unit, found.range.high, found.range.is_exact
    multiplicity, near_pairs = found.pair_counts() if exact else (None, None)
    try:
        on_resources = resource_distances(unit, steps / unit.resources)
    except TooLargeError:
        on_resources = None
    return Metrics(
        med=high if exact else None,
        med_peak_user=high / math.sqrt(unit.user_energies.max()) if exact else None,
        multiplicity=multiplicity,
        closest_pair=found.closest_pair() if exact else None,
        mpd=mpd(unit),
        papr_db=papr_db(unit),
        user_energies=tuple(unit.user_energies.tolist()),
        user_distances=found.range.user_distances,
        resource_distances=on_resources,
        near_pairs=near_pairs,
        med_low=found.range.low,
        med_high=high,
        projections=int(point_numbers(codebook).max()) + 1,
        table_entries=(entries := sum(merged_entries(codebook))),
        diversity=diversity(unit),
        short_cycles=short_cycles(unit.graph),
        mpa_operations=_MPA_OPERATIONS_PER_ENTRY * entries,
        exact_operations=contraction_plan(codebook).operations if entries <= _LARGEST_PLANNED else None,
    )


def med(codebook: Codebook, steps: float = MAX_STEPS) -> float:
    """Return the exact minimum distance between superimposed codewords, or raise `TooLargeError`."""
    return Distances(codebook, steps).exact_med()


def mpd(codebook: Codebook) -> float:
    """Return the minimum product distance at Es = 1."""
    return min(float(own.prod(axis=0).min()) for own in _differences(codebook))


def diversity(codebook: Codebook) -> int:
    """Return the fewest resources on which two codewords of one user differ.

    A difference that lies 60 dB under the pair's largest does not count, since no usable Eb/N0 reveals it.
    """
    counted = (
        own > np.maximum(_RESIDUE * own.max(axis=0), ZERO_DISTANCE2**0.5) for own in _differences(codebook)
    )
    return min(int(own.sum(axis=0).min()) for own in counted)


def _differences(codebook: Codebook) -> list[np.ndarray]:
    """The moduli of the differences between each user's codewords at Es = 1, (own resources, pairs)."""
    scale, moduli = math.sqrt(codebook.mean_energy), []
    pairs = {size: np.triu_indices(size, 1) for size in set(codebook.sizes)}
    for codewords, occupied in zip(codebook.user_codewords, codebook.graph.matrix.T, strict=True):
        own, (first, second) = codewords[occupied] / scale, pairs[codewords.shape[1]]
        moduli.append(np.abs(own[:, first] - own[:, second]))
    return moduli


def short_cycles(graph: FactorGraph) -> int:
    """Return the number of pairs of users that share two or more resources."""
    matrix = graph.matrix.astype(int)
    return int(np.triu(matrix.T @ matrix > 1, 1).sum())


def papr_db(codebook: Codebook) -> float:
    """Return the largest ratio of a user's peak codeword energy to its mean, in dB."""
    energies = (np.abs(codebook.codewords) ** 2).sum(axis=1)
    return max(10 * math.log10((energies.max(axis=1) / energies.mean(axis=1)).max()), 0.0)


def resource_distances(codebook: Codebook, steps: float = MAX_STEPS) -> tuple[float | None, ...]:
    """Return the minimum distance between each resource's superimposed points, in so many steps each."""
    unit = codebook.normalized()

    def distance(resource: int, users: Sequence[int]) -> float:
        clock.check()
        alone = FactorGraph(np.ones((1, len(users))))
        differences = [Differences.of(unit.user_codewords[user][resource, None]) for user in users]
        vectors = difference_vectors(alone, unit.codewords[list(users), resource, None], differences)
        return min_distance(alone, vectors, steps)

    sending = enumerate(map(unit.graph.users_of, range(unit.resources)))
    return tuple(distance(resource, users) if users else None for resource, users in sending)
