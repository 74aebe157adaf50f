"""The best order of a codebook's users, on a link that treats its users differently.

An order gives each user one of the codebook's columns. A few simulations give each column's figure with each
kind of user, and an assignment then gives the order. With a receiver for each user that is exact, since a
user's figure depends only on its column and its own path loss. Elsewhere a user's figure also depends on its
neighbours. There the assigned order is simulated too, and the best order that was tried is improved by
swapping two users at a time, which may still miss the best of all.
"""

import contextlib
import itertools
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from scmadesign.codebook import Codebook
from scmadesign.graph import FactorGraph
from scmadesign.link.channels.channel import Channel
from scmadesign.link.channels.gains import draw_channel
from scmadesign.solvers.comparison.merit import AtOneLevel
from scmadesign.solvers.comparison.simulator import Simulator, UnfitError
from scmadesign.solvers.problem import Problem

# On so many draws of a user's own channel, the gains of users that are alike agree to within this much in
# their mean and their root mean square.
_DRAWS, _ALIKE = 4096, 0.12
# A user is near if its path loss is less than the largest by more than this.
_NEAR_DB = 3
# All swaps are compared at this share of the effort, and the most promising one is then simulated in full.
_SWAP_SHARE = 1 / 8


def user_kinds(channel: Channel, graph: FactorGraph) -> tuple[int, ...]:
    """Number the users so that those whom the channel treats alike share a number. Empty if all are alike."""
    users = graph.users
    traits = [channel.path_amplitudes(users), channel.amplitudes(users), channel.activities(users)]
    if channel.own and channel.is_uplink and not channel.waveform:
        gains = draw_channel(channel, graph, _DRAWS, np.random.default_rng(0)).true
        assert gains is not None
        moments = np.r_[gains.mean(axis=2), np.sqrt((np.abs(gains) ** 2).mean(axis=2))]
        resources = np.nonzero(graph.matrix)[0]
        if (
            np.abs(moments[:, :, None] - moments[:, None]) * (resources[:, None] == resources)
        ).max() > _ALIKE:
            traits.append(np.arange(users))
    kinds = np.unique(np.transpose(traits), axis=0, return_inverse=True)[1].ravel()
    return tuple(kinds.tolist()) if kinds.any() else ()


def reordered(codebook: Codebook, order: Sequence[int] | np.ndarray) -> Codebook:
    """The codebook in which user j sends what user `order[j]` did."""
    return Codebook(codebook.codewords[list(order)], codebook.name, codebook.provenance)


def order_of(ordered: Codebook, original: Codebook) -> tuple[int, ...]:
    """The order that turns the original into the other, or into a scaled and rounded copy of that."""
    differences = ordered.normalized().codewords[:, None] - original.normalized().codewords
    return tuple(assign(np.abs(differences).sum(axis=(2, 3)), by_worst=False).tolist())


def in_best_order(
    codebook: Codebook, problem: Problem, merit: AtOneLevel, effort: int, simulator: Simulator, swaps: bool
) -> Codebook:
    """Return the codebook in the order with the lowest figure. Each user keeps its number of codewords.

    swaps: whether to spend time on swaps, where the assignment is not exact.
    """
    if not problem.user_kinds:
        return codebook
    channel, users, sizes = merit.scenario.channel, np.arange(codebook.users), np.array(codebook.sizes)
    kinds, is_same_size = np.array(problem.user_kinds), sizes[:, None] == sizes
    # A row for each kind of user, and a column for each of the codebook's. A pair never tried costs most.
    values = np.full((kinds.max() + 1, len(users)), 1e3)

    def assigned() -> np.ndarray:
        weights = 1 if merit.is_of_worst_user else np.array(codebook.user_bits)[:, None]
        return assign(np.where(is_same_size, values[kinds] * weights, 1e6), merit.is_of_worst_user)

    def figure_of(order: np.ndarray, share: float = 1) -> float:
        """Simulate an order. The figure is infinite if the link or the users' sizes do not allow it."""
        with contextlib.suppress(UnfitError):
            figure = merit.figure(reordered(codebook, order), math.ceil(share * effort), 0.0, simulator)
            values[kinds, order] = figure.users
            return figure.value if is_same_size[users, order].all() else math.inf
        return math.inf

    if channel.has_own_receivers and channel.user_powers is None:
        losses = dict(zip(kinds, channel.path_loss_db or (), strict=True))
        for kind, loss in losses.items():
            alike = replace(merit.scenario, channel=replace(channel, path_loss_db=[loss] * len(users)))
            # A near user's errors are rare and matter little, so they get fewer bits.
            own_effort = effort if loss >= max(losses.values()) - _NEAR_DB else math.ceil(effort / 4)
            values[kind] = replace(merit, scenario=alike).figure(codebook, own_effort, 0.0, simulator).users
        return reordered(codebook, assigned())
    # Cyclic shifts of the users, sorted by kind, let every column meet every kind.
    by_kind = np.argsort(kinds, kind="stable")
    shifts = range(0, len(users), np.bincount(kinds).min())
    orders = [np.roll(by_kind, shift)[np.argsort(by_kind)] for shift in shifts]
    if channel.own:  # Its gains may be there only on the edges of the problem's graph.
        orders.append(problem.order_for(codebook, by_resources=True))
    best = min(min(orders, key=figure_of), assigned(), key=figure_of)
    pairs = itertools.combinations(range(len(users)), 2) if swaps else ()
    moves = [_swap(users, *pair) for pair in pairs if np.ptp(kinds[list(pair)]) and is_same_size[pair]]
    for _ in users if moves else ():
        swapped = min((best[move] for move in moves), key=lambda order: figure_of(order, _SWAP_SHARE))
        if figure_of(swapped) >= figure_of(best):
            break
        best = swapped
    return reordered(codebook, best)


def _swap(users: np.ndarray, one: int, other: int) -> np.ndarray:
    return np.where(users == one, other, np.where(users == other, one, users))


def assign(costs: np.ndarray, by_worst: bool) -> np.ndarray:
    """Give each row its own column, for the least sum of costs. If `by_worst`, the largest cost comes first.

    >>> costs = np.array([[0, 4], [4, 5]])
    >>> assign(costs, by_worst=False).tolist(), assign(costs, by_worst=True).tolist()
    ([0, 1], [1, 0])
    """
    from scipy.optimize import linear_sum_assignment

    for ceiling in np.unique(costs)[:-1] if by_worst else ():
        with contextlib.suppress(ValueError):  # No assignment stays under this ceiling.
            return linear_sum_assignment(np.where(costs <= ceiling, costs, np.inf))[1]
    return linear_sum_assignment(costs)[1]
