"""The work that a process has done decides which form of a kernel runs, so both must give the same bits."""

import collections
import math

import numpy as np
import pytest
from link_oracles import codebook_on, observe, transmit, with_repeats
from numpy.testing import assert_array_equal

import scmadesign as sd
from scmadesign.link.detectors import mpa, mpa_shape
from scmadesign.link.detectors.detector import Receiver

STANDARD = sd.FactorGraph.standard(6, 4).matrix
SLOW = pytest.mark.slow


@pytest.mark.parametrize(
    ("method", "codebook"),
    [
        ("mpa", codebook_on(STANDARD, 4)),
        pytest.param("ml", codebook_on(STANDARD, 4), marks=SLOW),
        pytest.param("mpa", with_repeats(codebook_on(STANDARD, 8), [4]), marks=SLOW),
    ],
)
def test_the_general_and_the_unrolled_kernel_give_the_same_bits(method, codebook, monkeypatch):
    detector, found = Receiver(method).build(codebook), []
    for work in (math.inf, 0):
        monkeypatch.setattr(mpa_shape, "WORK_BEFORE_UNROLLING", work)
        found.append([])
        for noise, antennas, fading in [(0.3, 1, False), (0.03, 1, True), (0.1, 2, True)]:
            sent = transmit(codebook, noise, blocks=1000, antennas=antennas, fading=fading, prior_spread=2)
            seen, priors = observe(sent), np.moveaxis(sent.priors, 0, -1)
            found[-1] += [detector.decide(seen), detector.llrs(seen), detector.llrs(seen, priors)]
    for general, unrolled in zip(*found, strict=True):
        assert_array_equal(general, unrolled)


def test_short_runs_of_any_size_share_one_kernel_unless_a_long_run_has_left_its_own_on_disk(monkeypatch):
    shapes, original = [], mpa.quickest_form

    def noting(*given):
        shapes.append((arguments := original(*given))[5])
        return arguments

    monkeypatch.setattr(mpa, "quickest_form", noting)
    with monkeypatch.context() as empty_cache:
        empty_cache.setattr(mpa_shape, "is_cached", lambda *_: False)
        empty_cache.setattr(mpa_shape, "_work_done", collections.Counter())
        for name in ("huang", "chen-uplink-m8", "li-imbalanced-10x5"):
            sd.evaluate(name, [0, 4, 8], union_bound=False, workers=1)
        assert set(shapes) == {mpa_shape.Shape(())}
        sd.evaluate("huang", [14], max_bits=3e7, union_bound=False, workers=1)
        assert shapes[-1] == mpa_shape.Shape.of(0, 4, 4, 3, 2)
    monkeypatch.setattr(mpa_shape, "_work_done", collections.Counter())  # As in a new process.
    sd.evaluate("huang", [8], max_bits=1000, union_bound=False, workers=1)
    assert shapes[-1] == mpa_shape.Shape.of(0, 4, 4, 3, 2)
    assert not mpa_shape.is_cached(mpa.pass_messages, (shapes[-1],))
