"""Silent users: the codebook that lets a detector find them, the receiver's decisions, and the counts.

The link doubles each user's M codewords with M zeros. The top bit of a label, its *silence bit*, is then 1 if
the user sends nothing, and the detector gets a prior on that bit. The doubling stays inside the link.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from scmadesign.codebook import MAX_SIZE, Codebook
from scmadesign.errors import InputError, option, refuse_unless
from scmadesign.kernels.lane_math import whole_lanes
from scmadesign.link.detectors import soft
from scmadesign.link.detectors.detector import Detector, Observation, Receiver
from scmadesign.link.detectors.ml import Exact
from scmadesign.link.source import Source

# The most passes of the detector that the decision on who sends in a frame may take.
_MOST_PASSES = 8


def detector_for_silence(codebook: Codebook, receiver: Receiver) -> Detector:
    """Build the detector for a codebook whose codewords are doubled with zeros."""
    refuse_unless(receiver.detector in ("auto", "mpa", "ml"), "to the mpa and ml detectors", activity=True)
    if 2 * codebook.size > MAX_SIZE:
        raise InputError(f"{option('activity')} needs an M of at most {MAX_SIZE // 2}, not {codebook.size}")
    words = codebook.codewords
    return receiver.build(Codebook(np.concatenate([words, np.zeros_like(words)], axis=2)))


def decide_blocks(detector: Detector, source: Source, observation: Observation) -> np.ndarray:
    """Decide, block by block, who sends and what. Return labels, uint8 (users, blocks)."""
    priors = np.zeros((*source.carries_data.shape, observation.received.shape[2]), np.float32)
    priors[:, -1] = source.silence_llrs[:, None]
    if not isinstance(detector, Exact):
        return soft.labels_of(detector.llrs(observation, priors) + priors)
    # The joint decision compares single codewords with silence, and each has 1 / M of a user's activity.
    priors[:, -1] -= np.log(source.sizes)[:, None]
    log_priors = soft.codeword_log_priors(whole_lanes(priors, np.float32), soft.CERTAIN)
    return detector.likeliest(observation, log_priors)


def decide_frames(
    llrs: Callable[[np.ndarray], np.ndarray], source: Source, blocks: int, transmissions: int
) -> np.ndarray:
    """Decide who is silent in each transmission of so many blocks. Return bool (users, transmissions).

    `llrs` turns prior LLRs into the detector's extrinsic ones. A user's silence bit is the same in all blocks
    of a transmission, so this decodes a repetition code: each block's prior is the sum of the other blocks'
    LLRs. Detector and sum take turns until no decision changes.
    """
    users, width = source.carries_data.shape
    priors = np.zeros((users, width, blocks, transmissions), np.float32)
    priors[:, -1], before = source.silence_llrs[:, None, None], np.empty(0, bool)
    for _ in range(_MOST_PASSES):
        extrinsic = llrs(priors.reshape(users, width, -1))[:, -1].reshape(users, blocks, transmissions)
        total = source.silence_llrs[:, None] + extrinsic.sum(axis=1)
        if np.array_equal(silent := total < 0, before):
            break
        priors[:, -1], before = total[:, None] - extrinsic, silent
    return silent


def activity_columns(users: int) -> int:
    """The length of a row of `count_activity`."""
    return users + 4


def count_activity(silent: np.ndarray, found: np.ndarray, weights: Any = 1) -> list[int]:
    """Compare who was silent with who was `found` to be. Both are bool (users, ..., independent groups).

    Return the missed users, the sum of their squares over the groups, the same two for false alarms, and how
    often each user was active. `weights` gives the number of frames that each entry stands for.
    """
    row = []
    for wrong in (found & ~silent, silent & ~found):
        in_group = (wrong * weights).reshape(-1, silent.shape[-1]).sum(axis=0)
        row += [in_group.sum(), (in_group**2).sum()]
    return [*row, *(~silent * weights).reshape(len(silent), -1).sum(axis=1)]


def read_activity(row: list, chances: np.ndarray) -> tuple[np.ndarray, dict[str, Any]]:
    """Return how often each user was active, and a point's fields, from a sum of rows of `count_activity`.

    `chances` says how often each user could have been active. An empty row means that all were, every time.
    """
    if not row:
        return chances, {}
    names = "missed_count", "squared_missed_count", "false_alarm_count", "squared_false_alarm_count"
    active = row[len(names) :]
    totals = {"active_count": sum(active), "silent_count": int(chances.sum()) - sum(active)}
    return np.array(active), dict(zip(names, row, strict=False)) | totals
