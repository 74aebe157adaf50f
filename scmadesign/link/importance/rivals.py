"""The confusions that matter most at one noise power.

A *pattern* gives each user one difference between two of its codewords, or none. Adding it to the codewords
that were sent gives their *rival*, if each sum is again one of that user's codewords: the pattern then
*fits* what was sent. With g the pattern's difference as it arrives, through the gains, its *closeness* is
E exp(-|g|^2 / (4 N0)): Bhattacharyya's bound on the chance that the rival is the likelier of the two.

The list need not be complete. A missing pattern makes importance sampling slower, and leaves it unbiased.
"""

import contextlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from scmadesign.codebook import Codebook
from scmadesign.errors import TooLargeError
from scmadesign.geometry.pairs.differences import Differences, codebook_differences, difference_vectors
from scmadesign.geometry.pairs.near import nearest
from scmadesign.geometry.pairs.walk import Budget
from scmadesign.link.channels.arrival import arriving_powers, by_transmitter
from scmadesign.link.channels.channel import Channel, mean_decay
from scmadesign.runtime import clock

MAX_PATTERNS = 2**14
# Weighting a block takes time for each pattern that fits it. So many may fit on average, for each user.
_FITTING_FOR_EACH_USER = 32
# The patterns after this share of the total closeness are left out.
_SHARE_KEPT = 0.9999
# The searches for near patterns take about this many steps in all, a fraction of a second.
_SEARCH_STEPS = 2e7
# A faded resource is imitated by this factor on its differences.
_FADED = 0.1
_ENTRIES_AT_ONCE = 2**20


class Rivals(NamedTuple):
    """Patterns as rows of numbers, one for each user, into a table whose first entry is no difference.

    differences: the table, (entries, K).
    fits: for each entry, the codewords to which it can be added, (entries, M).
    masks: for each user and codeword, a bit for each pattern that fits it, uint64 (J, M, words).
    chances: how often to aim at each pattern.
    log_factors: the logarithm of that chance over the chance that the pattern fits a random block.
    log_closeness: each pattern's closeness, without the part that depends on the phases of direct paths.
    """

    patterns: np.ndarray
    differences: np.ndarray
    fits: np.ndarray
    masks: np.ndarray
    chances: np.ndarray
    log_factors: np.ndarray
    log_closeness: np.ndarray


def find_rivals(codebook: Codebook, channel: Channel, noise: float, users: np.ndarray) -> Rivals:
    """List the patterns with the largest closeness times chance to fit, for a codebook as it arrives.

    Only patterns that confuse one of the `users`, a mask, are listed.
    """
    own = codebook_differences(codebook)
    offsets = np.cumsum([0, *map(len, own)])[:-1]
    table = np.concatenate([each.apply(words).T for each, words in zip(own, codebook.codewords, strict=True)])
    log_fit = np.log(np.concatenate([each.counts / each.counts[0] for each in own]))
    found = np.unique(np.concatenate(list(_candidates(codebook, channel, own))).astype(np.int32), axis=0)
    found = np.where(found, found + offsets, 0)[found[:, users].any(axis=1)]
    step = max(_ENTRIES_AT_ONCE // (codebook.resources * max(codebook.users, codebook.resources)), 1)
    rough, exact = np.concatenate(
        [_log_closeness(table[found[at : at + step]], channel, noise) for at in range(0, len(found), step)],
        axis=1,
    )
    fitting = log_fit[found].sum(axis=1)
    order = np.argsort(-(rough + fitting), kind="stable")[:MAX_PATTERNS]
    scores = np.exp((rough + fitting)[order] - (rough + fitting).max())
    count = 1 + min(
        np.searchsorted(scores.cumsum(), _SHARE_KEPT * scores.sum()),
        np.searchsorted(np.exp(fitting[order]).cumsum(), _FITTING_FOR_EACH_USER * codebook.users),
    )
    order, chances = order[:count], scores[:count] / scores[:count].sum()
    used, patterns = np.unique(np.r_[0, found[order].ravel()], return_inverse=True)
    patterns = patterns[1:].reshape(len(order), -1).astype(np.int32)
    owners = np.searchsorted(offsets, used, side="right") - 1
    fits = np.array([_fits(codebook, user, table[entry]) for user, entry in zip(owners, used, strict=True)])
    flags = np.pad(fits[patterns].transpose(1, 2, 0), ((0, 0), (0, 0), (0, -len(order) % 64)))
    masks = np.ascontiguousarray(np.packbits(flags, axis=2, bitorder="little")).view("<u8")
    log_factors = np.log(chances) - np.log(fits.mean(axis=1))[patterns].sum(axis=1)
    return Rivals(patterns, table[used], fits, masks, chances, log_factors, exact[order])


def _log_closeness(differences: np.ndarray, channel: Channel, noise: float) -> np.ndarray:
    """For differences (count, J, K): a rough value to rank them by, and `Rivals.log_closeness`."""
    clock.check()
    sent = by_transmitter(differences, channel) / np.sqrt(4 * noise)
    if channel.is_correlated:
        return np.tile(-channel.antennas * np.log1p(arriving_powers(sent, channel)).sum(axis=1), (2, 1))
    exponents = (np.abs(sent) ** 2).sum(axis=1)
    rough = exact = mean_decay(exponents, channel.direct_share)[0]
    if channel.is_uplink:
        # The direct paths of several users may cancel, so they are ranked as if they were scatter.
        rough = np.where((sent != 0).sum(axis=1) > 1, -np.log1p(exponents), rough)
        exact = -np.log1p((1 - channel.direct_share) * exponents)
    return channel.antennas * np.array([rough.sum(axis=1), exact.sum(axis=1)])


def _candidates(codebook: Codebook, channel: Channel, own: list[Differences]) -> Iterator[np.ndarray]:
    """Yield patterns (count, J) of numbers into each user's own differences."""
    users, random = codebook.users, np.random.default_rng(0)
    sizes = np.array([len(each) for each in own])
    most = min(MAX_PATTERNS, 2**22 // (users * codebook.resources))
    for user, size in enumerate(sizes):
        yield np.outer(np.arange(size), np.arange(users) == user)
    # A user and about two of those that share a resource with it, at random.
    matrix, centres = codebook.graph.matrix, random.integers(users, size=most)
    neighbours = (matrix.T @ matrix)[centres] > 0
    chosen = neighbours & (random.random(neighbours.shape) * neighbours.sum(axis=1, keepdims=True) < 2)
    chosen[np.arange(most), centres] = True
    yield chosen * random.integers(1, sizes, chosen.shape)
    if channel.is_uplink:  # Independent gains keep the users' differences from cancelling.
        return
    vectors = difference_vectors(codebook.graph, codebook.codewords, own)
    fades = [np.ones(codebook.resources)]
    if channel.is_fading:
        faded = np.unique(
            np.concatenate([np.eye(codebook.resources, dtype=bool), codebook.graph.matrix.T]), axis=0
        )
        fades += list(np.where(faded, _FADED, 1))
    halves = sizes // 2
    for fade in fades:
        scaled = [each * fade[codebook.graph.matrix[:, user], None] for user, each in enumerate(vectors)]
        near = _near_patterns(codebook, scaled, most // len(fades), _SEARCH_STEPS / len(fades))
        # The walk gives one of each pattern and its negative.
        yield from (near, np.where(near > halves, near - halves, np.where(near, near + halves, 0)))


def _near_patterns(codebook: Codebook, vectors: list[np.ndarray], count: int, steps: float) -> np.ndarray:
    """The `count` nearest patterns, or as many of them as can be found in so many steps."""
    one_user = max(float((own[1:] ** 2).sum(axis=(1, 2)).min()) for own in vectors)
    budget, found = Budget(steps), []
    with contextlib.suppress(TooLargeError):
        # A walk's cost rises steeply with its radius, so the small radii come first.
        for radius2 in one_user * np.geomspace(1 / 64, 2, 15):
            found.append(nearest(codebook.graph, vectors, count + 1, radius2, budget).patterns)
            if len(found[-1]) > count:
                break
    return found[-1] if found else np.empty((0, codebook.users), np.int32)


def _fits(codebook: Codebook, user: int, difference: np.ndarray) -> np.ndarray:
    """Whether each of a user's codewords, plus the difference, is again one of them."""
    rows = codebook.graph.matrix[:, user]
    words = codebook.codewords[user, rows]
    gaps = np.abs(words[:, :, None] + difference[rows, None, None] - words[:, None, :]).max(axis=0)
    return gaps.min(axis=1) < 1e-9
