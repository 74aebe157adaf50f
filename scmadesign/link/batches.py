"""Counting the errors of each batch, on a user's samples or waveform. `counts.batches` says why."""

import copy
from dataclasses import replace
from typing import Any

import numpy as np

from scmadesign.counts.batches import FEWEST_BATCHES, MOST_BATCHES
from scmadesign.counts.points import BerPoint
from scmadesign.link.chain import ScmaLink
from scmadesign.link.channels.own import OwnFading
from scmadesign.link.experiment import Experiment, UncodedExperiment
from scmadesign.link.source import Streams

# A run of a trace is at least so many times as long as the samples that count as one.
_COHERENCES_IN_RUN = 3


class BatchedExperiment(UncodedExperiment):
    """Adds each batch's blocks, and then each batch's bit errors, to the end of a row of counts.

    A waveform's groups of blocks go to the batches in turn. With samples, a batch is a run of neighbours.
    """

    link: ScmaLink

    def __init__(self, link: ScmaLink, batches: int) -> None:
        super().__init__(link, link.channel.reuse_per_fade)
        self._batches, self._waveform = batches, link.channel.waveform

    def count_chunk(self, ebn0_db: float, units: int, streams: Streams) -> list[int]:
        batches = self._batch_of_each_block(units, streams)
        row, failed, errors = self.compare(*self.link.transmit(ebn0_db, len(batches), streams))
        bit_errors = np.bincount(batches[failed], errors.sum(axis=0), self._batches).astype(int)
        return row + np.bincount(batches, minlength=self._batches).tolist() + bit_errors.tolist()

    def point(self, counts: list, **place: Any) -> BerPoint:
        point, sums = super().point(counts, **place), tuple(counts[self.columns :])
        blocks, errors = sums[: self._batches], sums[self._batches :]
        if sum(blocks) != point.blocks:  # The run began in a release that counted no batches.
            return point
        together = self._waveform.blocks if self._waveform else 1
        return replace(point, batch_blocks=blocks, batch_bit_errors=errors, blocks_together=together)

    def counted_errors(self, counts: list) -> float:
        """Divide a waveform's errors by the factor that their bursts put on the variance of the rate."""
        errors = super().counted_errors(counts)
        return errors / self.placed(counts).inflation if errors and self._waveform else errors

    def _batch_of_each_block(self, blocks: int, streams: Streams) -> np.ndarray:
        """The batches of a chunk's blocks. A waveform's are rounded up to whole groups."""
        if waveform := self._waveform:
            numbers = streams.chunk * self.units_per_chunk + np.arange(waveform.whole(blocks))
            return numbers // waveform.blocks % self._batches
        own = self.link.channel.own
        assert isinstance(own, OwnFading) and own.samples
        # A copy of the chunk's stream gives the samples that the link is about to draw.
        return own.draw_samples(blocks, copy.deepcopy(streams.gains)) * self._batches // own.samples


def uncoded_experiment(link: ScmaLink) -> Experiment:
    """Count in batches where blocks may depend on each other, if the channel can fill enough of them."""
    own = link.channel.own
    if link.channel.waveform:
        return BatchedExperiment(link, MOST_BATCHES)
    if own and own.samples:
        runs = own.samples // (_COHERENCES_IN_RUN * own.coherence if own.coherence > 1 else 1)
        if runs >= FEWEST_BATCHES:
            return BatchedExperiment(link, min(runs, MOST_BATCHES))
    return UncodedExperiment(link, link.channel.reuse_per_fade)
