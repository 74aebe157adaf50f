"""The message passing algorithm (MPA), for any graph and M, a gain on each edge, and any number of antennas.

It runs on float32 probabilities (`mpa_lanes`), and repeats on logarithms the blocks that lose precision.
A hard decision skips the iterations that are proved to change nothing (`settling`).
"""

import numpy as np

from scmadesign.codebook import Codebook
from scmadesign.kernels.lane_math import aligned_rows, whole_lanes
from scmadesign.kernels.lanes import LANES
from scmadesign.link.detectors import saturation, soft
from scmadesign.link.detectors.base import ITERATIONS, Observation, call_blocks
from scmadesign.link.detectors.mpa_float64 import log_evidence
from scmadesign.link.detectors.mpa_lanes import IMPRECISE, UNFINISHED, lay_out, pass_messages
from scmadesign.link.detectors.mpa_shape import LOGARITHMS, MAXIMA, PROBABILITIES, Shape, quickest_form
from scmadesign.link.detectors.settling import ITERATIONS_BEFORE_PROOF, headroom
from scmadesign.link.detectors.tables import MAX_TABLE_ENTRIES, Results, TableDetector, whole_vectors
from scmadesign.link.wiring import Wiring, table_entries

# Compiling for one graph's degrees takes seconds, and pays only where a resource's table is this small.
_LARGEST_UNROLLED_TABLE = 256
# An entry takes about this much longer if the edges differ in their number of points, as no loop unrolls.
_UNEVEN_ENTRY_COST = 2.3
# Measured costs, in iterations: the exact tables, what each further antenna adds, and screening a block.
_TABLE_COST, _ANTENNA_COST, _SCREENING_COST = 4, 2, 6.5
# In an iteration, an edge takes the general kernel about as long as so many table entries.
_EDGE_COST = 90
# With fewer blocks than this, finding out that screening does not pay would itself cost too much.
_FEWEST_SCREENED = 8 * LANES


class SumProduct(TableDetector):
    """MPA on the flooding schedule. It decides bit by bit."""

    def __init__(self, codebook: Codebook, iterations: int = ITERATIONS) -> None:
        super().__init__(codebook, iterations)
        entries, with_repeats = int(self._merged.first_entry[-1]), sum(table_entries(codebook))
        # Tables with repeated points can be quicker than merged ones of uneven sizes.
        graph, self._quickest = codebook.graph, self._merged
        if not _shared_points(self._merged) and with_repeats <= min(
            _UNEVEN_ENTRY_COST * entries, MAX_TABLE_ENTRIES
        ):
            self._quickest, entries = self.wiring, with_repeats
        # However small the tables are, each edge's codewords are visited too.
        self.blocks_per_call = call_blocks(max(entries, self.wiring.point_of.size))
        self._work_in_iteration = entries + _EDGE_COST * len(graph.edges)
        small = np.diff(self._quickest.first_entry).max() <= _LARGEST_UNROLLED_TABLE
        unrolled = graph.is_regular and graph.resource_degrees[0] > 2 and small
        self._degrees = (graph.resource_degrees[0], graph.user_degrees[0]) if unrolled else (0, 0)
        # This layout has room for the merged tables too.
        self._headroom, self._layout = headroom(graph), lay_out(self._quickest)
        # No guess is ever likelier than its own repetition, which a user with a smaller M has.
        self._can_settle = self._iterations > ITERATIONS_BEFORE_PROOF and codebook.has_one_size
        self._schedule = saturation.schedule(graph, self._size, self._iterations)

    def decide(self, observation: Observation) -> np.ndarray:
        labels, _, status = self._pass(observation, soft.NONE, break_even=self._break_even(observation))
        if len(again := np.flatnonzero(status == UNFINISHED)):
            again = whole_vectors(again)
            redone, _, status[again] = self._pass(observation.of_blocks(again), soft.NONE)
            for own, new in zip(labels, redone, strict=True):
                own[again] = new
        if len(imprecise := np.flatnonzero(status == IMPRECISE)):
            evidence = whole_lanes(self._evidence_in_logs(observation, imprecise, soft.NONE, 0), np.float32)
            llrs = soft.extrinsic_llrs(evidence, soft.NONE, self.max_log, soft.LLR_LIMIT)
            labels[:, imprecise] = soft.labels_of(llrs[..., : len(imprecise)])
        return labels

    def guess(self, observation: Observation) -> np.ndarray:
        """Return the float32 decisions of all iterations, which may be wrong where precision was lost."""
        return np.ascontiguousarray(self._pass(observation, soft.NONE)[0])

    def weigh(self, observation: Observation, log_priors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        observed = observation.in_float64()
        evidence = log_evidence(self._merged, observed, log_priors, self._iterations, self.max_log)
        return (evidence + log_priors).argmax(axis=1), evidence

    def _break_even(self, observation: Observation) -> float:
        """The share of blocks that must be proved to have settled for screening to save time; 1 if never."""
        antennas, _, blocks = observation.received.shape
        if not self._can_settle or blocks < _FEWEST_SCREENED:
            return 1.0
        tables = _TABLE_COST + _ANTENNA_COST * (antennas - 1)
        # Rough tables are for one antenna alone.
        return min((_SCREENING_COST + (tables if antennas > 1 else 0)) / (tables + self._iterations), 1.0)

    def _pass(
        self,
        observation: Observation,
        log_priors: np.ndarray,
        soft_output: bool = False,
        break_even: float = 1.0,
    ) -> Results:
        observed, blocks, wiring = observation.in_lanes(), observation.received.shape[2], self._quickest
        labels, evidence, status = results = self._empty_results(blocks, soft_output)
        workspace = self._workspace()

        def arguments(shape: Shape) -> tuple:
            # Screening changes no decision, and the general kernel is too short-lived to repay compiling it.
            may_screen = shape.sized and not self.max_log and not soft_output
            screen = (break_even, self._headroom) if may_screen else None
            return wiring, observed, log_priors, self._iterations, screen, shape, workspace, results

        shape = self._unrolled(MAXIMA if self.max_log else PROBABILITIES, wiring)
        pass_messages(*quickest_form(pass_messages, shape, self._work(blocks, self._iterations), arguments))
        return labels[:, :blocks], evidence, status[:blocks]

    def _in_logs(self, observation: Observation, log_priors: np.ndarray, exact: bool) -> np.ndarray:
        given, blocks = (self._merged, observation.in_lanes(), log_priors), observation.received.shape[2]
        _, evidence, _ = results = self._empty_results(blocks, soft_output=True)
        workspace = self._workspace()
        if exact:
            # The exponentials take nearly all the time, so unrolled loops would gain little.
            shape = Shape.of(MAXIMA if self.max_log else LOGARITHMS)
            pass_messages(*given, self._iterations, None, shape, workspace, results)
        else:
            arguments = quickest_form(
                saturation.bound_evidence,
                self._unrolled(MAXIMA, self._merged),
                self._work(blocks, self._schedule[1]),
                lambda shape: (*given, self._schedule, shape, workspace, evidence),
            )
            saturation.bound_evidence(*arguments)
        return evidence

    def _unrolled(self, arithmetic: int, wiring: Wiring) -> Shape:
        return Shape.of(arithmetic, self._size, _shared_points(wiring), *self._degrees)

    def _work(self, blocks: int, iterations: int) -> int:
        return blocks * (iterations + _TABLE_COST) * self._work_in_iteration

    def _workspace(self) -> tuple[np.ndarray, np.ndarray]:
        return aligned_rows(self._layout[-1] // LANES), self._layout


class MaxLog(SumProduct):
    """MPA on logarithms, with the largest term in place of each sum."""

    max_log = True


def _shared_points(wiring: Wiring) -> int:
    """The number of points that every edge has, or 0 if they differ."""
    return counts.pop() if len(counts := set(wiring.point_counts.tolist())) == 1 else 0
