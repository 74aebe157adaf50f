"""Exact detection: the jointly likeliest codewords (maximum likelihood, ML), and exact posteriors.

It contracts the resources' tables (`contraction`). Where that is costly, a search (`pruned`) takes over.
"""

import math

import numpy as np

from scmadesign.codebook import Codebook
from scmadesign.errors import TooLargeError
from scmadesign.geometry.contraction import Plan, contraction_plan
from scmadesign.geometry.projections import merged_entries
from scmadesign.kernels.lane_math import aligned_rows, whole_lanes
from scmadesign.link.detectors import soft
from scmadesign.link.detectors.base import ITERATIONS, Observation, call_blocks
from scmadesign.link.detectors.contraction import (
    contract_in_float64,
    contract_to_evidence,
    contract_to_labels,
    workspace_rows,
)
from scmadesign.link.detectors.mpa import SumProduct
from scmadesign.link.detectors.mpa_lanes import IMPRECISE
from scmadesign.link.detectors.mpa_shape import LOGARITHMS, MAXIMA, PROBABILITIES, Shape, quickest_form
from scmadesign.link.detectors.program import program_for
from scmadesign.link.detectors.pruned import search, search_plan
from scmadesign.link.detectors.tables import MAX_TABLE_ENTRIES, Results, TableDetector

# Sixteen blocks then take some tenths of a second, during which Ctrl-C is not seen.
MAX_OPERATIONS = 2**26
# The entries of all the steps' results. In sixteen lanes, with their derivatives, they take 256 MiB.
MAX_HELD_ENTRIES = 2**21
# The search needs no memory, so it runs on any graph with at most so many bits in a block.
MAX_SEARCHED_BITS = 24
# It makes the hard decisions if the contraction takes more operations than this for each table entry.
_SEARCH_FROM = 600
# A few rounds of message passing usually find the answer, and the search then only has to confirm it.
_GUESS_ITERATIONS = 4
# About so many operations of a contraction take as long as MPA spends on one table entry.
_OPERATIONS_PER_ENTRY = 32
# Only the filling of the tables unrolls. Without that, an entry takes as long as so many visits of MPA.
_TABLE_COST = 30
# The log prior of a codeword that was surely not sent. It is finite, so that it can be subtracted.
_IMPOSSIBLE = -1e30


class Exact(TableDetector):
    """The likeliest codewords of all users together, and the posteriors that all M^J choices give."""

    iterates = False

    def __init__(self, codebook: Codebook, iterations: int = ITERATIONS) -> None:
        super().__init__(codebook, iterations)
        plan, entries = contraction_plan(codebook), int(self._merged.first_entry[-1])
        bits, fits = self._users * codebook.bits_per_codeword, _fits(plan)
        if not fits and bits > MAX_SEARCHED_BITS:
            raise TooLargeError(
                f"exact detection takes {plan.operations:,} multiply-adds a block, on {_held(plan):,} "
                f"entries, and its limits are {MAX_OPERATIONS:,} and {MAX_HELD_ENTRIES:,}: for error rates, "
                "use the mpa detector"
            )
        self._program = program_for(plan) if fits else None
        self._guesser, self._work_in_block = None, _TABLE_COST * entries
        if bits <= MAX_SEARCHED_BITS and (not fits or plan.operations > _SEARCH_FROM * entries):
            self._guesser = SumProduct(codebook, _GUESS_ITERATIONS)
            self._search_plan = search_plan(codebook.graph, self._merged)
        self.blocks_per_call = call_blocks(max(entries, plan.operations // _OPERATIONS_PER_ENTRY))

    def decide(self, observation: Observation) -> np.ndarray:
        return self.likeliest(observation, soft.NONE)

    def likeliest(self, observation: Observation, log_priors: np.ndarray) -> np.ndarray:
        """The labels of all users together, given log priors as `evidence` takes them."""
        if self._guesser:
            labels, observed = self._guesser.guess(observation), observation.in_float64()
            no_marginals = np.empty((0, 0, 0))
            search(self._merged, self._search_plan, observed, log_priors.astype(float), labels, no_marginals)
            return labels
        labels, _, status = self._pass(observation, log_priors, arithmetic=MAXIMA)
        if len(imprecise := np.flatnonzero(status)):
            # Where the bound leaves each user a clear best codeword, those are also the best together.
            evidence, is_done = self._try_logs(observation, imprecise, log_priors, 0, exact=False)
            priors = log_priors[..., imprecise] if log_priors.size else 0
            labels[:, imprecise], imprecise = (evidence + priors).argmax(axis=1), imprecise[~is_done]
        if len(imprecise):
            labels[:, imprecise] = self._redo(observation, imprecise, log_priors)[0]
        return labels

    def equivocation(self, observation: Observation, sent: np.ndarray) -> np.ndarray:
        """Each block's -log2 P(sent | signal), for labels (J, blocks) that were all equally likely."""
        known = np.where(np.arange(self._size)[:, None] == sent[:, None], 0, _IMPOSSIBLE).astype(np.float32)
        nats = self._log_likelihood(observation, np.zeros_like(known)) - self._log_likelihood(
            observation, known
        )
        return np.maximum(nats, 0) / np.log(2)

    def _log_likelihood(self, observation: Observation, log_priors: np.ndarray) -> np.ndarray:
        """Each block's log likelihood, up to a constant. Any one user's evidence and priors sum to it."""
        _, evidence, status = self._pass(observation, log_priors, soft_output=True)
        first = evidence[0, :, : len(status)].astype(float)
        if len(imprecise := np.flatnonzero(status)):
            first[:, imprecise] = self._redo(observation, imprecise, log_priors)[1][0]
        return np.logaddexp.reduce(first + log_priors[0])

    def _pass(
        self,
        observation: Observation,
        log_priors: np.ndarray,
        soft_output: bool = False,
        arithmetic: int = PROBABILITIES,
    ) -> Results:
        blocks = observation.received.shape[2]
        labels, evidence, status = results = self._empty_results(blocks, soft_output)
        if self._program is None:
            evidence[:], status[:] = 0, IMPRECISE
        else:
            kernel = contract_to_evidence if soft_output else contract_to_labels
            given = self._merged, self._program, observation.in_lanes(), whole_lanes(log_priors, np.float32)
            memory = aligned_rows(workspace_rows(self._merged, self._program))
            # With repeats the tables are small, so a kernel for each number of points would not pay.
            points = self._size if self._merged.point_counts.min() == self._size else 0
            unrolled, work = Shape.of(arithmetic, self._size, points), blocks * self._work_in_block
            kernel(*quickest_form(kernel, unrolled, work, lambda shape: (*given, shape, memory, results)))
        return labels[:, :blocks], evidence, status[:blocks]

    def _in_logs(self, observation: Observation, log_priors: np.ndarray, exact: bool) -> np.ndarray:
        _, evidence, _ = self._pass(observation, log_priors, True, LOGARITHMS if exact else MAXIMA)
        if not exact:  # A sum over the other users' codewords is at most its largest term times their number.
            np.minimum(soft.below_peak(evidence) + (self._users - 1) * math.log(self._size), 0, out=evidence)
        return evidence

    def _evidence_in_logs(
        self, observation: Observation, blocks: np.ndarray, log_priors: np.ndarray, limit: float
    ) -> np.ndarray:
        if self._program is None:
            return soft.below_peak(self._redo(observation, blocks, log_priors)[1])
        return super()._evidence_in_logs(observation, blocks, log_priors, limit)

    def weigh(self, observation: Observation, log_priors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        observed = observation.in_float64()
        labels, evidence = np.zeros(log_priors.shape[::2], np.uint8), np.full(log_priors.shape, -np.inf)
        if self._program is None:
            search(self._merged, self._search_plan, observed, log_priors, labels, evidence)
            return labels, evidence - log_priors
        contract_in_float64(self._merged, self._program, observed, log_priors, labels, evidence)
        return labels, evidence


def cost_over_mpa(codebook: Codebook) -> float:
    """About how many times as long as MPA the contraction takes, or infinity if it is beyond its limits."""
    if (entries := sum(merged_entries(codebook))) > MAX_TABLE_ENTRIES:
        return math.inf
    plan = contraction_plan(codebook)
    return plan.operations / _OPERATIONS_PER_ENTRY / entries if _fits(plan) else math.inf


def _held(plan: Plan) -> int:
    return sum(plan.entries(sum(step)) for step in plan.steps)


def _fits(plan: Plan) -> bool:
    return plan.operations <= MAX_OPERATIONS and _held(plan) <= MAX_HELD_ENTRIES
