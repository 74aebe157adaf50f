"""The mutual information between a user's bits and the detector's output, and where it reaches a code rate.

With L the log-likelihood ratio in favour of the bit that was sent, I = 1 - mean log2(1 + e^-L). A long binary
code of a rate below I can serve the user (Caire, Taricco and Biglieri, "Bit-interleaved coded modulation").
Where L is not exact, as after `max-log` or with errors in the gains, I is a lower bound.
"""

import functools
import math
from collections.abc import Callable, Mapping
from statistics import NormalDist

import numpy as np

from scmadesign.codebook import noise_power
from scmadesign.counts.curves import Threshold
from scmadesign.counts.estimates import CONFIDENCE
from scmadesign.errors import InputError, refuse_unless
from scmadesign.link.chain import ScmaLink
from scmadesign.link.levels import bracket_level
from scmadesign.link.source import chunk_streams
from scmadesign.runtime import clock
from scmadesign.runtime.workers import Pool

# This many blocks fix a threshold to about 0.02 dB.
_BLOCKS = 2**18
# A slow detector gets only the blocks of this many calls. The work is also cut into at most so many tasks.
_USUAL_CALLS = 32
# But no detector gets fewer blocks than this.
_FEWEST_BLOCKS = 2**14
# The error of an estimate is judged by its spread over batches of so many blocks.
_BATCH = 512
# A first look takes this share of the blocks, and is good to a few tenths of a dB.
_ROUGH_SHARE = 1 / 64
# Over so short a step the information is as good as a straight line.
_STEP_DB = 0.4
_Report = Callable[[str], None]
_Found = tuple[float, tuple[float, float], np.ndarray]


class OutOfReach(InputError):
    """No Eb/N0 lets every user carry the code rate."""


def mean_information(
    link: ScmaLink, noise: float, seed: int, blocks: int, pool: Pool | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Return each user's information, in bits for each bit sent, and its standard error.

    Every noise power meets the same random numbers, so the information is a smooth function of the noise.
    Without a pool, the calling thread does the work.
    """
    sizes = [min(link.blocks_per_chunk, blocks - start) for start in range(0, blocks, link.blocks_per_chunk)]
    if pool is None:
        batches = _batch_sums(link, noise, seed, 0, sizes)
    else:
        length = -(-len(sizes) // min(_USUAL_CALLS, 4 * pool.width))
        tasks = [(link, noise, seed, at, sizes[at : at + length]) for at in range(0, len(sizes), length)]
        batches = np.concatenate(pool.run_all(_batch_sums, tasks))
    means = batches[:, 1:].sum(axis=0) / blocks
    return means, np.linalg.norm(batches[:, 1:] - batches[:, :1] * means, axis=0) / blocks


def _batch_sums(link: ScmaLink, noise: float, seed: int, first: int, sizes: list[int]) -> np.ndarray:
    """A row for each batch in these chunks: its number of blocks, and each user's summed information."""
    sums = []
    shifts = np.arange(link.bits_per_symbol, dtype=np.uint8)[:, None]
    for number, blocks in enumerate(sizes, first):
        streams = chunk_streams(seed, 0, number)
        sent, columns = link.source.draw(streams.symbols, blocks), np.ones((1 + link.users, blocks))
        for users, own_noise in link.each_receiver(noise, streams):
            against = link.llrs(link.observe(sent, own_noise, streams))[users]
            against *= (sent[users, None] >> shifts & 1) * np.float32(2) - 1
            losses = np.log2(1 + np.exp(against)) * link.source.carries_data[users, :, None]
            columns[1:][users] -= losses.sum(axis=1) / link.source.user_bits[users, None]
        sums.append(np.add.reduceat(columns, np.arange(0, blocks, _BATCH), axis=1).T)
    return np.concatenate(sums)


class ThresholdSearch:
    """Finds the Eb/N0, per information bit, at which the weakest user's information reaches a code rate.

    Making one takes a first look, `rough_db`, and refuses a rate that the link cannot carry.
    """

    def __init__(self, link: ScmaLink, rate: float, seed: int, name: str) -> None:
        refuse_unless(
            False, "to error rates, and not to a code rate's threshold", activity=link.source.has_silence
        )
        self._link, self._rate, self._seed, self._name = link, float(rate), seed, name
        self._blocks = min(max(_USUAL_CALLS * link.detector.blocks_per_call, _FEWEST_BLOCKS), _BLOCKS)
        self.rough_db = self._crossing(0.0, 8 * _STEP_DB, int(self._blocks * _ROUGH_SHARE))[0]

    def run(self, levels: Mapping[float, float], pool: Pool, report: _Report) -> Threshold:
        """Find the threshold, and the information at `levels`: the Eb/N0 for each place on an axis."""
        level, _, users = self.crossing(pool, report)
        means = (self._information(each, self._blocks, pool, report)[0] for each in levels.values())
        rows = tuple((place, tuple(each.tolist())) for place, each in zip(levels, means, strict=True))
        return Threshold(self._rate, level, tuple(users.tolist()), rows)

    def crossing(self, pool: Pool, report: _Report) -> _Found:
        """Return the threshold, its 95% interval, and each user's information there."""
        return self._crossing(self.rough_db - _STEP_DB / 2, _STEP_DB, self._blocks, pool, report)

    def _information(
        self, ebn0_db: float, blocks: int, pool: Pool | None, report: _Report | None
    ) -> tuple[np.ndarray, np.ndarray]:
        clock.check()
        if report:
            report(f"mutual information at {ebn0_db:.2f} dB")
        noise = noise_power(self._link.codebook, ebn0_db) / self._rate
        return mean_information(self._link, noise, self._seed, blocks, pool)

    def _crossing(
        self, start: float, step: float, blocks: int, pool: Pool | None = None, report: _Report | None = None
    ) -> _Found:
        """Bracket the threshold from `start`, and interpolate each user's information in the bracket."""
        at = functools.cache(lambda level: self._information(level, blocks, pool, report))
        low, high = bracket_level(lambda level: at(level)[0].min() >= self._rate, start, step, _STEP_DB)
        if math.isinf(low):
            raise InputError(f"a code rate of {self._rate:g} is too small to measure")
        below, error = at(low)
        if math.isinf(high):
            raise OutOfReach(
                f"{self._name} cannot carry a code rate of {self._rate:g} with this channel and detector: "
                f"user {below.argmin() + 1}'s mutual information stops at {max(below.min(), 0):.2f}"
            )
        rise = at(high)[0] - below
        # Reusing a channel's samples makes the figure no firmer than their number allows.
        error *= math.sqrt(1 + blocks * self._link.channel.reuse_per_fade)

        def share(errors: float) -> float:
            """Where in the bracket the last user reaches the rate, if all lacked so many standard errors."""
            return float(((self._rate - below + errors * error) / np.maximum(rise, 1e-9)).max())

        # Chance can make any of the users look like the weakest, so the lower end allows for all of them.
        tail = (1 - CONFIDENCE) / 2
        ends = share(NormalDist().inv_cdf(tail / len(below))), share(NormalDist().inv_cdf(1 - tail))
        level, first, last = (low + each * (high - low) for each in (share(0), *ends))
        return level, (first, last), below + share(0) * rise
