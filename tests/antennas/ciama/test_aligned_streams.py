"""CIAMA and its baselines, against the printed matrices, closed forms and lists of all pairs."""

import dataclasses
import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate

from oracles import all_parts, all_symbols, random_codebook
from scmadesign import Codebook, Interrupted, load
from scmadesign.antennas.ciama.alignment import through_slots
from scmadesign.antennas.ciama.bound import PairwiseBound
from scmadesign.antennas.ciama.link import Transmission, TwoStreamLink, equivalent_matrices
from scmadesign.antennas.ciama.receivers import JointReceiver, LinearReceiver, separate, virtual_codebook
from scmadesign.antennas.ciama.simulation import SCHEMES, ciama
from scmadesign.link.detectors.detector import Receiver
from scmadesign.link.experiment import UncodedExperiment

pytestmark = pytest.mark.slow  # These links compile the detector for graphs of their own.
seeds = st.integers(0, 10**6)
QUICK = ("--max-bits", 3000, "--workers", 1)


def normal(random, *shape):
    return random.normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)


def width(point):
    return np.ptp(point.interval)


def both_streams(codebook):
    """Every pair of superimposed codewords, (M^2J, streams, K), and its labels."""
    both = virtual_codebook(codebook, rows=1)
    parts = all_parts(both).reshape(-1, 2, codebook.users, codebook.resources)
    return parts.sum(axis=2), all_symbols(both)


def post_processors(users):
    """Each user's matrix P, (U, 2, U + 1), which is what it makes of unit noise in each slot."""
    impulses = np.tile(np.eye(users + 1), (users, 1, 1))
    return through_slots(np.zeros((users, 2, 1)), np.zeros((users, 2, 2, 1)), impulses)


def test_the_post_processor_and_the_virtual_graph_are_the_printed_ones():
    printed = [np.array([1, 0, -1, -1, -1, -1, -1]) / np.sqrt(6), [0, 1, 0, 0, 0, 0, 0]]
    assert post_processors(6)[0] == pytest.approx(np.array(printed))
    graph = load("one-bit").graph.matrix
    assert np.array_equal(virtual_codebook(load("one-bit"), 2).graph.matrix, np.block([[graph, graph]] * 2))


@given(seeds, st.integers(1, 12))
def test_other_users_cancel_and_the_noise_stays_white(seed, users):
    random = np.random.default_rng(seed)
    vectors, modes = normal(random, users, 2, 5), normal(random, users, 2, 2, 5)
    kept = through_slots(vectors, modes, np.zeros((users, users + 1, 5)))
    for user, processor in enumerate(post_processors(users)):
        own = (equivalent_matrices(modes[user], users) * vectors[user]).sum(axis=1)
        assert np.abs(kept[user] - own).max() < 1e-13
        assert processor @ processor.T == pytest.approx(np.eye(2))


@given(seeds, st.sampled_from([0, 0.01, 3]))
def test_separation_equals_the_matrix_inverse(seed, loading):
    random = np.random.default_rng(seed)
    matrix, received = normal(random, 2, 2), normal(random, 2)
    weights = np.linalg.solve(matrix.conj().T @ matrix + loading * np.eye(2), matrix.conj().T)
    through = weights @ matrix
    leaks = np.abs(through[[0, 1], [1, 0]]) ** 2 / loading if loading else 0
    expected = weights @ received, np.diag(through), (np.abs(weights) ** 2).sum(axis=1) + leaks
    found = separate(received[:, None, None], matrix[..., None, None], loading)
    assert np.squeeze(found) == pytest.approx(np.array(expected))


@given(seeds, st.sampled_from(["joint", "merged"]))
@settings(max_examples=10)
def test_the_virtual_graph_under_ml_finds_the_nearest_pair_of_codewords(seed, decoder):
    random, codebook = np.random.default_rng(seed), random_codebook(seed, 3, 3, 2).normalized()
    matrices, received = normal(random, 2, 2, 3, 40), normal(random, 2, 3, 40)
    symbols, labels = both_streams(codebook)
    distances = np.abs(received - np.einsum("rskb,csk->crkb", matrices, symbols)) ** 2
    decided = JointReceiver(codebook, decoder, Receiver("ml")).decide(received, matrices, 0.5)
    assert np.array_equal(decided, labels[distances.sum(axis=(1, 2)).argmin(axis=0)].T)


@pytest.mark.parametrize("decoder", ["two-stage", "weighted"])
def test_linear_receivers_invert_then_find_each_streams_nearest_codeword(decoder):
    random, codebook = np.random.default_rng(0), load("one-bit").normalized()
    matrices, received = normal(random, 2, 2, 4, 60), normal(random, 2, 4, 60)
    inverse = np.linalg.inv(matrices.transpose(2, 3, 0, 1))
    estimates = np.einsum("kbsr,rkb->sbk", inverse, received)
    rises = (np.abs(inverse) ** 2).sum(axis=3).T if decoder == "weighted" else np.ones((2, 60, 4))
    costs = np.abs(estimates[:, :, None] - all_parts(codebook).sum(axis=1)) ** 2 / rises[:, :, None]
    expected = all_symbols(codebook)[costs.sum(axis=3).argmin(axis=2)].transpose(0, 2, 1).reshape(12, 60)
    decided = LinearReceiver(codebook, decoder, Receiver("ml")).decide(received, matrices, 0.5)
    assert np.array_equal(decided, expected)


def test_the_fast_link_agrees_with_seven_slots_written_out():
    """Equations 7 to 10 for the first user, with Eb measured from what the antennas radiate."""
    random, blocks = np.random.default_rng(1), 8000
    codebook = Codebook(random_codebook(3, 3, 2, 2).codewords[..., :1] * [1, -1])
    symbols, labels = both_streams(codebook)
    sent = random.integers(len(symbols), size=(6, blocks))
    slots = [symbols[sent].sum(axis=0), *symbols[sent]]
    noise = (np.abs(slots) ** 2).sum() / (blocks * 6 * 6) / 10 ** (10 / 10)
    usual, switched = normal(random, 2, blocks, 2, 2)
    heard = [((switched if t == 1 else usual) * slot).sum(axis=1) for t, slot in enumerate(slots)]
    heard += np.sqrt(noise) * normal(random, 7, blocks, 2)
    kept = np.array([(heard[0] - heard[2:].sum(axis=0)) / np.sqrt(6), heard[1]])
    points = np.einsum("rbsk,csk->crbk", [usual / np.sqrt(6), switched], symbols)
    decided = (np.abs(kept - points) ** 2).sum(axis=(1, 3)).argmin(axis=0)
    expected = (labels[decided] != labels[sent[0]]).mean()
    (curve,) = ciama(codebook, 10, detector="ml", min_errors=2e4, workers=1)
    assert curve.ber[0].ber == pytest.approx(expected, abs=4 * math.sqrt(expected / blocks / 3))


@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_full_chain_agrees_with_the_equivalent_channel(scheme):
    fast, full = (
        ciama(ebn0_db=6, scheme=scheme, full_chain=whole, min_errors=4000, workers=1)[0].ber[0]
        for whole in (False, True)
    )
    assert abs(fast.ber - full.ber) < math.hypot(width(fast), width(full))


@pytest.mark.parametrize("size", [2, 4])
def test_alamouti_matches_its_closed_form(size):
    for point in ciama(ebn0_db=[0, 5, 10], scheme="alamouti", qam_size=size, min_errors=4000, workers=1)[
        0
    ].ber:
        branch = 10 ** (point.ebn0_db / 10) / 2
        single = (1 - math.sqrt(branch / (1 + branch))) / 2
        exact = single**2 * (3 - 2 * single)
        assert abs(point.ber - exact) < width(point)
        assert size == 4 or point.extras["ber_bound"] == pytest.approx(exact, rel=1e-8)


@pytest.mark.parametrize("users", [1, 3, 6])
def test_zero_forcing_matches_its_closed_form(users):
    """A stream's SNR is |h|^2 Eb / (2 N0 (1 + (U - 1) w)), with h of CN(0, 1) and w uniform on (0, 1)."""
    (point,) = ciama(ebn0_db=12, scheme="bia-zf", users=users, min_errors=8000, workers=1)[0].ber
    snr = 10**1.2 / 2 / (1 + (users - 1) * (np.arange(1000) + 0.5) / 1000)
    assert abs(point.ber - np.mean(1 - np.sqrt(snr / (1 + snr))) / 2) < width(point)


def test_path_loss_moves_the_curve():
    far, near = (
        ciama(ebn0_db=level, distance=distance, min_errors=3000, workers=1)[0].ber[0]
        for level, distance in ((38, 10), (8, 0.5))
    )
    assert abs(far.ber - near.ber) < math.hypot(width(far), width(near))
    assert far.extras["ber_bound"] == pytest.approx(near.extras["ber_bound"])


@given(
    seeds, st.sampled_from([(1, 1, 4), (2, 2, 2), (3, 3, 2)]), st.sampled_from([None, 1, 6]), st.floats(0, 40)
)
@settings(max_examples=15)
def test_the_bound_equals_the_sum_over_all_pairs(seed, shape, users, level):
    codebook = random_codebook(seed, *shape).normalized()
    symbols, labels = both_streams(codebook)
    if users is None:  # one stream alone
        symbols, labels = all_parts(codebook).sum(axis=1)[:, None], all_symbols(codebook)
    energies = (np.abs(symbols[:, None] - symbols) ** 2).sum(axis=2)
    wrong = np.bitwise_count(labels[:, None] ^ labels).mean(axis=2) / codebook.bits_per_codeword
    scaled = energies * codebook.bits_per_codeword * 10 ** (level / 10) / 2 / 4

    def total(stretch):
        return (
            (wrong / ((1 + stretch * scaled) * (1 + stretch * scaled / (users or 1))).prod(axis=2))
            .sum(1)
            .mean()
        )

    exact = integrate.quad(lambda angle: total(math.sin(angle) ** -2), 0, math.pi / 2, epsabs=0)[0] / math.pi
    found = PairwiseBound(Transmission(codebook, users)).at(level)
    assert found == pytest.approx((exact, total(1) / 12 + total(4 / 3) / 4), rel=1e-6, abs=0)


def test_the_bound_lies_above_ml_and_closes_on_it():
    (curve,) = ciama(ebn0_db=[6, 10, 14], detector="ml", min_errors=800, workers=1)
    ratios = [point.extras["ber_bound"] / point.ber for point in curve.ber]
    assert ratios[0] > 5 > ratios[1] > 1.5 > ratios[2] > 1


@pytest.mark.parametrize("users", [None, 6])
def test_the_bound_has_diversity_four(users):
    bound = PairwiseBound(Transmission(load("one-bit").normalized(), users))
    assert math.log10(bound.at(50)[0] / bound.at(60)[0]) == pytest.approx(4, abs=0.01)


def test_the_two_stage_decoder_has_the_diversity_of_plain_alignment():
    curves = ciama(ebn0_db=[25, 30, 35], scheme=["ciama-two-stage", "bia-zf"], min_errors=500, workers=1)
    assert [curve.diversity for curve in curves] == pytest.approx([1, 1], abs=0.25)


@pytest.mark.parametrize(("scheme", "levels"), [("ciama", [14, 16, 18]), ("stbc-scma", [10, 12, 14])])
def test_the_joint_decoders_pass_diversity_three(scheme, levels):
    (curve,) = ciama(ebn0_db=levels, scheme=scheme, min_errors=100, workers=1)
    assert 3 < curve.diversity < 4.3


@pytest.mark.parametrize(("scheme", "levels"), [("ciama", [17.5, 20, 22.5]), ("stbc-scma", [14, 16, 18])])
def test_the_joint_decoders_approach_diversity_four(scheme, levels):
    (curve,) = ciama(ebn0_db=levels, scheme=scheme, min_errors=200, max_bits=2e8)
    assert curve.diversity == pytest.approx(4, abs=0.5)


def test_diversity_is_fitted_to_the_last_points_with_enough_errors():
    (curve,) = ciama(ebn0_db=0, max_bits=12, workers=1)
    counts = {30: 100, 0: 10**7, 40: 19, 10: 10**6, 20: 10**4}
    points = [
        dataclasses.replace(curve.ber[0], ebn0_db=level, bit_errors=errors, bits=10**8)
        for level, errors in counts.items()
    ]
    assert curve.diversity is None and dataclasses.replace(curve, ber=points).diversity == pytest.approx(2)


def test_a_link_survives_pickling_and_odd_chunks():
    codebook = load("one-bit").normalized()
    link = TwoStreamLink(
        Transmission(codebook, 6), JointReceiver(codebook, "joint", Receiver()), full_chain=True
    )
    counts = UncodedExperiment(link).count_chunks(0, 0, 0, [1, 13])
    assert counts[:, 0].tolist() == [1, 13] and counts[:, 1].sum() > 0
    assert np.array_equal(
        UncodedExperiment(pickle.loads(pickle.dumps(link))).count_chunks(0, 0, 0, [1, 13]), counts
    )


def test_a_resumed_run_equals_a_whole_one_at_any_scale(tmp_path):
    def stop(_):
        raise KeyboardInterrupt

    with pytest.raises(Interrupted) as stopped:
        ciama(ebn0_db=[5, 12], checkpoint=tmp_path / "run", workers=1, progress=stop)
    assert stopped.value.partial[0].to_dict()["rate"] == pytest.approx(18 / 7)
    (resumed,) = ciama(ebn0_db=[5, 12], checkpoint=tmp_path / "run", resume=True, workers=2)
    (whole,) = ciama(Codebook(4 * load("one-bit").codewords), [5, 12], workers=1)
    assert [point.user_bit_errors for point in resumed.ber] == [point.user_bit_errors for point in whole.ber]


def test_the_command_states_each_rate(cli, tmp_path):
    schemes = ("--scheme", "ciama,stbc-scma,bia-mmse,alamouti", "--ebn0", "0,5")
    report = cli("ciama", *schemes, "--json", "--chiani", "--plot", "c.png", *QUICK).json
    assert [curve["rate"] for curve in report["curves"]] == pytest.approx([18 / 7, 1.5, 12 / 7, 1])
    assert report["ber"] == report["curves"][0]["ber"] and (tmp_path / "c.png").exists()
    assert {"ebn0_db", "ber", "bit_errors", "bits", "seconds", "ber_bound", "ber_analytic"} < set(
        report["ber"][0]
    )
    text = cli("ciama", *schemes, "--no-union-bound", *QUICK).out
    assert "72 bits in 7 slots of 4 tones" in text and "2.571" in text and "bound" not in text


def test_larger_codebooks_run_without_the_bound(cli):
    report = cli("ciama", "huawei", "--ebn0", 30, "--users", 2, "--json", *QUICK).json
    assert "curves" not in report and report["rate"] == 4
    assert report["ber"][0]["ber"] < 0.01 and "ber_bound" not in report["ber"][0]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("--scheme bia", ["bia-zf, bia-mmse"]),
        ("--users 0", ["at least 1"]),
        ("--scheme alamouti --users 2", ["users applies only"]),
        ("huawei --scheme bia-zf", ["a codebook applies only"]),
        ("--scheme bia-zf --detector ml", ["detector applies only"]),
        ("--qam-size 4", ["--qam-size applies only"]),
        ("--scheme alamouti --qam-size 6", ["power of two"]),
        ("--scheme ciama-two-stage --union-bound", ["--union-bound applies only"]),
        ("--path-loss-exponent 2", ["distance above 1"]),
        ("--distance -1", ["at least 0"]),
        ("--distance 1e300", ["at most 200 dB"]),
        ("--iterations 0", ["at least 1"]),
        ("--layout KMJ", ["codebook file"]),
        ("huawei --union-bound", ["limit", "M = 2"]),
        ("chen-uplink-m8", ["ciama:", "smaller M"]),
    ],
)
def test_bad_requests_get_one_line(cli, arguments, words):
    assert cli("ciama", *arguments.split()).refused(*words)
