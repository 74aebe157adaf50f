"""The public `encode` and `detect`: shapes, scales, priors and bad input."""

import tracemalloc

import numpy as np
import pytest
from link_oracles import bits_of, codebook_on, exact_marginals, gaussian, llrs_of, textbook_mpa, transmit
from numpy.testing import assert_allclose, assert_array_equal

import scmadesign as sd
from scmadesign.api import modem
from scmadesign.api.modem import detect, encode

DEKA = sd.load("deka")
DETECTORS = ["mpa", "max-log", "ml"]


def some_bits(blocks, codebook=DEKA):
    return np.random.default_rng(1).integers(2, size=(blocks, codebook.users, codebook.bits_per_codeword))


def test_the_first_bit_is_least_significant_and_the_scale_is_kept():
    codebook = sd.Codebook([[10 * np.arange(1, 9)]])
    assert encode(codebook, [[[1, 0, 0]], [[0, 1, 1]]]).tolist() == [[20], [70]]


# Six blocks, as many as users: no axis may be told by its length.
@pytest.mark.parametrize(
    ("shape", "antennas", "full"),
    [
        ((), None, (1, 1, 1, 1)),
        ((4,), None, (1, 1, 1, 4)),
        ((6, 4), None, (6, 1, 1, 4)),
        ((6, 1), None, (6, 1, 1, 1)),
        ((6, 6, 4), None, (6, 1, 6, 4)),
        ((1, 6, 1), None, (1, 1, 6, 1)),
        ((4,), 2, (1, 1, 1, 4)),
        ((6, 6, 4), 6, (6, 6, 1, 4)),
        ((6, 2, 6, 4), 2, (6, 2, 6, 4)),
        ((6, 1, 4), 1, (6, 1, 1, 4)),
    ],
)
def test_each_shape_of_gains_means_the_same_to_both_functions(shape, antennas, full):
    gains = gaussian(np.random.default_rng(0), *shape)
    sent = transmit(DEKA, 0.1, blocks=6, antennas=antennas or 1)
    sent.gains = np.broadcast_to(gains.reshape(full), sent.gains.shape)
    sent.received = np.einsum("bajk,bjk->bak", sent.gains, DEKA.codewords[range(6), :, sent.symbols])
    signal = encode(DEKA, bits_of(4)[sent.symbols], gains=gains, antennas=antennas)
    assert_allclose(signal, sent.received if antennas else sent.received[:, 0], strict=True, atol=1e-12)
    found = detect(DEKA, signal, 0.1, gains=gains, iterations=3)
    assert_allclose(found.llrs, llrs_of(textbook_mpa(sent, 3)).clip(-30, 30), atol=2e-3)


@pytest.mark.parametrize("shape", [(4,), (9, 1, 1), (1, 2, 1), (9, 2, 4)])
def test_uneven_noise_is_whitened(shape):
    sent = transmit(DEKA, np.random.default_rng(0).uniform(0.05, 2, shape), blocks=9, antennas=2)
    noise = sent.noise[0, 0] if len(shape) == 1 else sent.noise[tuple(map(slice, shape))]
    found = detect(DEKA, sent.received, noise, gains=sent.gains, detector="ml")
    assert_allclose(found.llrs, llrs_of(exact_marginals(sent)).clip(-30, 30), atol=2e-3)


@pytest.mark.parametrize(("scale", "loss"), [(1e-60, 1), (1e60, 1), (1, 1e-45), (1e40, 1e-40)])
def test_no_choice_of_units_changes_the_llrs(scale, loss):
    sent, total = transmit(DEKA, 0.1), scale * loss
    scaled = sd.Codebook(DEKA.codewords * scale)
    found = detect(scaled, sent.received * total, 0.1 * total**2, gains=sent.gains * loss)
    assert_allclose(found.llrs, sent.detect().llrs, atol=2e-3)


@pytest.mark.parametrize("detector", DETECTORS)
@pytest.mark.parametrize("limit", [30, 1e300])
def test_llrs_are_finite_from_minus_20_to_80_db(detector, limit):
    for ebn0_db in range(-20, 81, 20):
        sent = transmit(DEKA, sd.noise_power(DEKA, ebn0_db), blocks=40, fading=ebn0_db % 40 == 0)
        found = sent.detect(detector=detector, llr_limit=limit)
        assert np.abs([found.llrs, found.extrinsic_llrs]).max() <= min(limit, 1e12)
        assert_allclose(found.posteriors.sum(axis=2), 1)
        if ebn0_db >= 60:
            assert_array_equal(found.symbols, sent.symbols)
            assert_array_equal(found.bits, bits_of(4)[sent.symbols])
            assert np.abs(found.llrs).min() >= 30


@pytest.mark.parametrize("detector", DETECTORS)
@pytest.mark.parametrize("limit", [30, 200])
@pytest.mark.parametrize("certain", [1e30, 1.7e308, np.inf])
def test_huge_priors_fix_their_bits_and_leave_the_extrinsic_llrs_exact(detector, limit, certain):
    sent = transmit(DEKA, 0.2, prior_spread=1)
    known = np.random.default_rng(2).random(sent.priors.shape) < 0.4
    signs = np.sign(sent.priors)  # half of them contradict what was sent
    sent.priors = np.where(known, 1e4 * signs, sent.priors)
    options = [np.max] if detector == "max-log" else []
    weights = exact_marginals(sent) if detector == "ml" else textbook_mpa(sent, 4, *options)
    wanted = (llrs_of(weights, *options) - sent.priors).clip(-limit, limit)
    sent.priors = np.where(known, certain * signs, sent.priors)
    found = sent.detect(detector=detector, llr_limit=limit, **{} if detector == "ml" else {"iterations": 4})
    assert_allclose(found.extrinsic_llrs, wanted, atol=2e-3)
    assert_array_equal(found.llrs[known], limit * signs[known])
    assert_array_equal(found.bits[known], signs[known] < 0)


@pytest.mark.parametrize("detector", DETECTORS)
def test_a_known_bit_outweighs_the_signal_at_80_db(detector):
    bits = some_bits(20)
    priors = np.zeros(bits.shape)
    priors[:, 0, 0] = np.where(bits[:, 0, 0], np.inf, -np.inf)
    found = detect(DEKA, encode(DEKA, bits), sd.noise_power(DEKA, 80), prior_llrs=priors, detector=detector)
    assert_array_equal(found.symbols[:, 0] & 1, 1 - bits[:, 0, 0])
    assert np.isfinite(found.extrinsic_llrs).all()


def test_points_that_coincide_keep_their_llrs_at_80_db():
    codebook = sd.load("chen-uplink")
    sent = transmit(codebook, sd.noise_power(codebook, 80), blocks=100, fading=False)
    wanted = llrs_of(textbook_mpa(sent, 3)).clip(-30, 30)
    assert (np.abs(wanted) < 5).mean() > 0.1
    assert_allclose(sent.detect(iterations=3).llrs, wanted, atol=1e-5)


def test_a_gain_of_zero_leaves_the_priors():
    priors = np.random.default_rng(0).normal(size=(3, 6, 2))
    found = detect(DEKA, np.ones((3, 4)), 0.1, gains=0, prior_llrs=priors)
    assert_allclose(found.llrs, priors, atol=1e-5)
    assert_allclose(found.extrinsic_llrs, 0, atol=1e-5)


def test_names_paths_and_any_array_type_serve(tmp_path):
    sd.save(DEKA, tmp_path / "mine.h5")
    bits = some_bits(33)
    signal = encode("deka", bits.astype(bool).tolist())
    assert_array_equal(encode(tmp_path / "mine.h5", np.asfortranarray(bits, np.float32)), signal)
    frozen = np.asfortranarray(signal, np.complex64)[::-1]
    frozen.flags.writeable = False
    found = detect(tmp_path / "mine.h5", frozen, np.float32(0.01), prior_llrs=np.zeros((1, 6, 2), np.int8))
    assert_array_equal(found.bits, bits[::-1])
    assert repr(found) == "<Detection: 33 blocks, 6 users, 4 codewords>"


def test_no_blocks_give_empty_results():
    found = detect(DEKA, encode(DEKA, some_bits(0)), 1)
    assert (found.posteriors.shape, found.llrs.shape) == ((0, 6, 4), (0, 6, 2))


def test_256_codewords_keep_their_labels():
    codebook = codebook_on([[1], [1]], 256)
    bits = bits_of(256)[:, None]
    found = detect(codebook, encode(codebook, bits), 1e-6, llr_limit=100)
    assert_array_equal(found.symbols[:, 0], range(256))
    assert_array_equal(found.bits, bits)


def test_slices_do_not_change_the_result(monkeypatch):
    sent = transmit(DEKA, np.linspace(0.05, 1, 75)[:, None, None], blocks=75, antennas=2, prior_spread=2)

    def run():
        signal = encode(DEKA, bits_of(4)[sent.symbols], gains=sent.gains, antennas=2)
        return signal, *list(vars(sent.detect()).values())[:5]

    whole = run()
    monkeypatch.setattr(modem, "_ENTRIES_AT_ONCE", 100)
    monkeypatch.setattr(modem.Detector, "longest_slice", 16)
    for sliced, wanted in zip(run(), whole, strict=True):
        assert_allclose(sliced, wanted, atol=1e-12)


def test_working_memory_is_small_beside_the_result():
    signal = encode(DEKA, some_bits(200_000))
    detect(DEKA, signal[:1], 0.1)
    tracemalloc.start()
    found = detect(DEKA, signal, 0.1, iterations=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak - sum(getattr(each, "nbytes", 0) for each in vars(found).values()) < 12e6


def with_entry(shape, index, value):
    array = np.ones(shape)
    array[index] = value
    return array


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"bits": np.zeros((6, 2))}, r"\(blocks, 6 users, 2 bits\), not \(6, 2\)"),
        ({"bits": 1}, "bits must have shape"),
        ({"bits": with_entry((3, 6, 2), (2, 1, 0), -1)}, r"0 or 1, but found -1.0 at \[2, 1, 0\]"),
        ({"bits": with_entry((30_000, 6, 2), (29_999, 5, 1), np.nan)}, r"nan at \[29999, 5, 1\]"),
        ({"bits": np.full((3, 6, 2), "1")}, "real numbers"),
        ({"bits": [[[0, 1], [0]]]}, "full array"),
        ({"gains": np.ones((6, 4))}, r"\(blocks, users, resources\) = \(3, 6, 4\)"),
        ({"gains": np.ones((3, 4)), "antennas": 3}, r"\(blocks, antennas, resources\)"),
        ({"gains": np.inf}, "gains must be finite"),
        ({"antennas": 0}, "antennas must be at least 1"),
    ],
)
def test_encode_names_what_is_wrong(arguments, words):
    with pytest.raises(sd.InputError, match=words):
        encode(DEKA, **{"bits": some_bits(3)} | arguments)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"received": np.ones((4, 3))}, r"\(blocks, 4 resources\).*not \(4, 3\)"),
        ({"received": np.ones(4)}, "received must have shape"),
        ({"received": np.ones((3, 0, 4))}, "antennas"),
        ({"received": with_entry((3, 4), (1, 2), np.nan)}, r"finite, but found nan at \[1, 2\]"),
        ({"received": None}, "must hold numbers"),
        ({"noise_power": 0}, "positive and finite, but found 0$"),
        ({"noise_power": [1, 1, np.nan, 1]}, r"nan at \[2\]"),
        ({"noise_power": 1j}, "real numbers"),
        ({"noise_power": np.ones(3)}, r"\(blocks, resources\) = \(3, 4\)"),
        ({"noise_power": 1e-300}, "too small"),
        ({"gains": 1e308, "noise_power": 1e-9}, "too small"),
        ({"prior_llrs": np.zeros((6, 2))}, r"\(blocks, users, bits\) = \(3, 6, 2\)"),
        ({"prior_llrs": with_entry((3, 6, 2), (0, 5, 1), np.nan)}, r"nan at \[0, 5, 1\]"),
        ({"detector": "zf"}, "choose from auto, mpa, max-log, ml"),
        ({"iterations": 0}, "iterations must be at least 1"),
        ({"llr_limit": np.inf}, "llr_limit must be a finite number"),
        ({"codebook": "dekka"}, "nearest names: deka"),
    ],
)
@pytest.mark.filterwarnings("error")
def test_detect_names_what_is_wrong(arguments, words):
    with pytest.raises(sd.InputError, match=words):
        detect(**{"codebook": DEKA, "received": np.ones((3, 4)), "noise_power": 1} | arguments)
