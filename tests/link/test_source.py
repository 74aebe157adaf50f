"""What is sent does not depend on who detects it."""

import json

import numpy as np
import pytest
from link_oracles import codebook_on
from numpy.testing import assert_array_equal

import scmadesign as sd
from scmadesign.link import experiment
from scmadesign.link.chain import ScmaLink
from scmadesign.link.channels.gains import draw_channel
from scmadesign.link.detectors.detector import DETECTORS, Receiver
from scmadesign.link.source import chunk_streams, draw_labels
from scmadesign.runtime import clock
from scmadesign.runtime.checkpoint import write_checkpoint


def test_a_chunks_length_depends_on_neither_the_graph_nor_the_detector():
    links = [
        ScmaLink(sd.load(name), sd.Channel(), Receiver(detector))
        for name in ("gam-m8", "sd-graph-6x4-m8-total")
        for detector in ("mpa", "ml", "epa")
    ]
    assert len({link.detector.blocks_per_call for link in links}) > 1
    assert len({link.blocks_per_chunk for link in links}) == 1


@pytest.mark.parametrize(
    ("command", "codebook", "options"),
    [
        (sd.ciama, "huang", {"union_bound": False}),
        (sd.multicast, codebook_on(sd.FactorGraph.standard().matrix, 16), {"cells": "multi"}),
    ],
)
def test_two_detectors_meet_the_same_signal_in_ciama_and_multicast(command, codebook, options, monkeypatch):
    heard = {"mpa": [], "epa": []}
    for name, signals in heard.items():

        def note(detector, observation, signals=signals):
            signals.append(observation.received)
            return np.zeros((len(detector.wiring.first_of_user) - 1, signals[-1].shape[2]), np.uint8)

        monkeypatch.setattr(DETECTORS[name], "decide", note)
        command(codebook, ebn0_db=5, detector=name, min_errors=1e9, max_bits=60_000, workers=1, **options)
    assert len(heard["mpa"]) > len(heard["epa"])  # The slower detector gets shorter slices.
    assert_array_equal(*(np.concatenate(signals, axis=2) for signals in heard.values()))


def test_a_slow_detector_ends_a_point_of_a_large_system_after_a_few_blocks(monkeypatch):
    monkeypatch.setattr(
        DETECTORS["mpa"], "decide", lambda _, seen: np.zeros((12, seen.received.shape[2]), np.uint8)
    )
    (curve,) = sd.ciama("huang", 5, detector="mpa", union_bound=False, workers=1)
    assert curve.ber[0].blocks <= 128


@pytest.mark.parametrize("blocks", [50, 2048])
@pytest.mark.parametrize("name", ["rayleigh-uplink", "rician-uplink", "ofdm-uplink", "rayleigh-downlink"])
def test_graphs_meet_the_same_fades_and_estimates_on_the_edges_that_they_share(name, blocks):
    sparse, full = sd.load("huang").graph, sd.FactorGraph(np.ones((4, 6)))
    channel = sd.Channel(name, antennas=2, csi_error=0.1)
    few, every = (
        draw_channel(channel, each, blocks, chunk_streams(1, 0, 0).gains) for each in (sparse, full)
    )
    for own, others in zip(few, every, strict=True):
        assert_array_equal(own, others[:, np.flatnonzero(sparse.matrix)])


def test_a_slow_detector_gets_slices_between_which_the_clock_is_read(monkeypatch):
    link, streams = (
        ScmaLink(sd.load("chen"), sd.Channel("rayleigh-uplink"), Receiver()),
        chunk_streams(0, 0, 0),
    )
    seen = link.observe(draw_labels(streams.symbols, 4, 6, 200), 0.1, streams)
    priors = streams.noise.standard_normal((6, 2, 200), np.float32)
    whole, readings = (link.transmit(5, 200, chunk_streams(0, 0, 1)), link.llrs(seen, priors)), []
    link.detector.blocks_per_call = 16
    monkeypatch.setattr(clock, "check", lambda: readings.append(1))
    assert_array_equal(link.transmit(5, 200, chunk_streams(0, 0, 1)), whole[0])
    assert len(readings) == 7
    assert_array_equal(link.llrs(seen, priors), whole[1])


def test_a_checkpoint_with_shorter_chunks_goes_on_with_unused_random_numbers(tmp_path, monkeypatch):
    options = {"min_errors": 1e9, "max_bits": 12 * 20_000, "workers": 1, "checkpoint": tmp_path / "state"}
    sd.evaluate("huang", [4], **options)
    settings = json.loads(options["checkpoint"].read_text())["settings"]
    write_checkpoint(options["checkpoint"], settings, {"0": [40, 1.0, [40 * 128, *[0] * 9]]})
    numbers = []
    monkeypatch.setattr(
        experiment, "chunk_streams", lambda *key: numbers.append(key[2]) or chunk_streams(*key)
    )
    (point,) = sd.evaluate("huang", [4], resume=True, **options).ber
    assert (point.blocks, numbers) == (20_000, [40, 41])
