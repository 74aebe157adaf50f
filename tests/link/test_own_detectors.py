"""A user's detector, given to `evaluate` as a function."""

import functools
import types

import numpy as np
import pytest

import scmadesign as sd

HUANG = sd.load("huang")
QUICK = {"max_bits": 7_000, "workers": 1}


def mpa(*given, **options):
    return sd.detect(*given, **options).extrinsic_llrs


def changed(change):
    return lambda *given, **options: change(mpa(*given, **options))


def phase_noise(count, random):
    return np.exp(0.1j * random.normal(size=(count, 4))), 1


@pytest.mark.parametrize(
    "link",
    [
        {},
        {"user_powers": [3, 3, 0, 0, -3, -3]},
        {"channel": "rayleigh-downlink", "csi_error": 0.02},
        {"channel": "rayleigh-downlink", "antennas": 2, "user_powers": [3, 3, 0, 0, -3, -3]},
        {"channel": "rician-uplink", "exclude_poorest": 0.2},
        {"channel": phase_noise},
        pytest.param(
            {"code": "nr:64/128", "outer_iterations": 3, "channel": "rayleigh-uplink", "fade_blocks": 8},
            marks=pytest.mark.slow,
        ),
    ],
)
def test_detect_gives_the_counts_of_mpa_at_any_scale(link):
    codebook = sd.Codebook(7 * HUANG.codewords)
    own, ours = (sd.evaluate(codebook, 4, detector=each, **link, **QUICK) for each in (sd.detect, "mpa"))
    assert own.ber[0].bits == ours.ber[0].bits and ours.ber[0].bit_errors > 30
    # Which bits of a failed frame are wrong depends on rounding.
    counts = "user_frame_errors" if "code" in link else "user_bit_errors"
    assert getattr(own.ber[0], counts) == pytest.approx(getattr(ours.ber[0], counts), abs=1)
    assert own.settings["detector"] == "detect" and "iterations" not in own.settings


@pytest.mark.slow
def test_a_detection_decides_by_its_own_bits():
    joint = functools.partial(sd.detect, detector="ml")
    own, ours = (sd.evaluate(HUANG, 0, detector=each, **QUICK).ber[0] for each in (joint, "ml"))
    assert own.user_bit_errors == pytest.approx(ours.user_bit_errors, abs=2)


@pytest.mark.parametrize(
    ("link", "signal", "through"),
    [
        ({}, (4,), None),
        ({"channel": "flat-downlink", "csi_error": 0.01}, (4,), (4,)),
        ({"channel": "rayleigh-downlink", "antennas": 3}, (3, 4), (3, 4)),
        ({"channel": "rayleigh-uplink", "antennas": 3}, (3, 4), (3, 6, 4)),
        ({"user_powers": [1, 0, 0, 0, 0, 0]}, (4,), (6, 4)),
    ],
)
def test_a_detector_sees_the_codebook_and_the_signal_at_their_own_scale(link, signal, through):
    given, seen = sd.Codebook(7 * HUANG.codewords), []

    def spy(codebook, received, noise_power, *, gains, prior_llrs):
        assert codebook == given and prior_llrs is None
        assert (received.shape[1:], None if gains is None else gains.shape[1:]) == (signal, through)
        seen.append((np.mean(np.abs(received) ** 2), noise_power))
        return np.ones((len(received), 6, 2))

    sd.evaluate(given, 7, detector=spy, max_bits=12_000, workers=1, **link)
    power, noise = 1.5 * given.mean_energy, sd.noise_power(given, 7)
    assert seen[-1][0] == pytest.approx(power + noise, rel=0.15)
    assert seen[-1][1] == pytest.approx(noise + link.get("csi_error", 0) * power)


@pytest.mark.parametrize(
    ("detector", "options", "words"),
    [
        (lambda codebook, received: 0, {}, "lambda must take the arguments of detector"),
        (changed(lambda llrs: None), {}, "must hold real numbers"),
        (changed(lambda llrs: llrs * 1j), {}, "must hold real numbers"),
        (changed(lambda llrs: llrs.T), {}, r"\(128 blocks, 6 users, 2 bits\), not \(2, 6, 128\)"),
        (changed(lambda llrs: llrs * np.nan), {}, "found nan"),
        (changed(lambda llrs: llrs < 0), {}, "LLRs and not bits"),
        (changed(np.negative), {}, "a positive LLR must mean the bit 0"),
        (changed(lambda llrs: llrs[..., ::-1]), {}, "least significant must come first"),
        (lambda *x, **y: sd.detect(*x, **y).llrs, {"code": "nr:64/128", "outer_iterations": 2}, "subtract"),
        (mpa, {"iterations": 6}, "iterations applies only to the"),
    ],
)
def test_a_mistake_gets_one_line(detector, options, words):
    with pytest.raises(sd.InputError, match=words) as error:
        sd.evaluate(HUANG, 6, detector=detector, **options, **QUICK)
    assert "\n" not in str(error.value)


def test_other_links_refuse_a_function():
    with pytest.raises(sd.InputError, match="applies only to evaluate"):
        sd.detect(HUANG, np.ones((1, 4)), 1, detector=mpa)


def test_a_resumed_run_refuses_another_detector_of_the_same_name(tmp_path):
    options = {**QUICK, "checkpoint": tmp_path / "run"}
    first = sd.evaluate(HUANG, 6, detector=sd.detect, **options)
    assert sd.evaluate(HUANG, 6, detector=sd.detect, resume=True, **options) == first
    with pytest.raises(sd.InputError, match="detector_fingerprint was"):
        sd.evaluate(HUANG, 6, detector=functools.partial(sd.detect, iterations=6), resume=True, **options)


@pytest.mark.slow
def test_thresholds_charts_and_importance_sampling_are_those_of_mpa():
    pair = sd.Codebook([[[1, -1]], [[0.6 + 0.6j, -0.6 - 0.6j]]])

    def figures(detector):
        chart = sd.plot_exit(pair, code="nr:64/128", ebn0_db=3, outer_iterations=2, detector=detector)
        return [
            sd.evaluate(pair, rate=0.5, detector=detector, workers=1).threshold_db,
            sd.evaluate(pair, 12, sampling="importance", detector=detector, **QUICK).ber[0].ber,
            *np.concatenate([line.get_ydata() for line in chart.lines]),
        ]

    assert figures(mpa) == pytest.approx(figures("mpa"), rel=0.01)


def test_a_network_is_known_by_its_forward_and_may_return_a_tensor():
    class Tensor:
        def __init__(self, values):
            self.detach = lambda: types.SimpleNamespace(cpu=lambda: values)

    class Network:
        def __call__(self, *given, **options):
            return self.forward(*given, **options)

    network = Network()
    network.forward = changed(Tensor)
    assert sd.evaluate(HUANG, 6, detector=network, **QUICK).ber[0].ber < 0.03
    network.forward = lambda signal: signal
    with pytest.raises(sd.InputError, match="Network must take the arguments"):
        sd.evaluate(HUANG, 6, detector=network)
