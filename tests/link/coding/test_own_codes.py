"""A user's own code, given to `evaluate` as an object."""

import math

import numpy as np
import pytest

import scmadesign as sd

BPSK = sd.Codebook([[[1, -1]]])
QUICK = {"max_bits": 2e4, "workers": 1}


class Repetition:
    info_bits, sent_bits = 20, 60

    def __init__(self, weights=(1, 1, 1)):
        self.weights = np.reshape(weights, (3, 1, 1))

    def encode(self, info):
        return np.tile(info, (3, 1))

    def decode(self, llrs, iterations, extrinsic=False):
        total = (self.weights * llrs.reshape(3, self.info_bits, -1)).sum(axis=0)
        return total < 0, np.tile(total, (3, 1)) - llrs, None


class Wrapped:
    """An LDPC code in disguise, which also overwrites its arguments."""

    def __init__(self):
        self.inner = sd.load_code("nr:64/128")
        self.info_bits, self.sent_bits = 64, 128

    def encode(self, info):
        words, info[:] = self.inner.encode(info), 0
        return words

    def decode(self, llrs, iterations, extrinsic=False):
        answer, llrs[:] = self.inner.decode(llrs, iterations, extrinsic), 0
        return tuple(answer)


class Saturating:
    """40 bits and 12 parity bits, sent three times. A frame that passes has its final LLRs cut at `cap`."""

    info_bits, sent_bits = 40, 156
    parity = np.random.default_rng(5).integers(0, 2, (12, 40))

    def __init__(self, cap):
        self.cap = cap

    def encode(self, info):
        return np.tile(np.vstack([info, self.parity @ info % 2]), (3, 1))

    def decode(self, llrs, iterations, extrinsic=False):
        total = llrs.reshape(3, 52, -1).sum(axis=0)
        bits = (total < 0).astype(int)
        passes = (self.parity @ bits[:40] % 2 == bits[40:]).all(axis=0)
        total = np.where(passes, total.clip(-self.cap, self.cap), total)
        return bits[:40], np.tile(total, (3, 1)) - llrs, passes


def test_codes_that_decide_alike_give_one_rate_whether_or_not_their_llrs_saturate():
    link = {"channel": "rayleigh-uplink", "user_powers": [8, 8, 8, -8, -8, -8], "outer_iterations": 3}
    free, cut = (
        sd.evaluate("chen", 22, code=Saturating(cap), **link, max_bits=4e4, workers=1).ber[0]
        for cap in (1e9, 8)
    )
    assert cut.user_bit_errors == free.user_bit_errors and free.frame_errors > 20


def test_repeating_bpsk_gains_nothing_at_one_eb_n0():
    result = sd.evaluate(BPSK, 3, code=Repetition(), precision=0.02, workers=1)
    assert result.ber[0].ber == pytest.approx(math.erfc(10 ** (3 / 20)) / 2, rel=0.05)
    assert isinstance(Repetition(), sd.Code) and result.settings["code"] == "Repetition"


def test_for_one_turn_a_decoder_may_return_its_bits_alone():
    hard = Repetition()
    hard.decode = lambda *given, **options: Repetition().decode(*given, **options)[0]
    own, full = (sd.evaluate(BPSK, 3, code=code, **QUICK).ber[0] for code in (hard, Repetition()))
    assert own.bit_errors == full.bit_errors > 0


@pytest.mark.parametrize("turns", [1, 3])
def test_an_own_code_meets_the_same_link_as_ours(turns):
    own, ours = (
        sd.evaluate("huang", 3.5, code=code, outer_iterations=turns, **QUICK).ber[0]
        for code in (Wrapped(), "nr:64/128")
    )
    assert own.user_bit_errors == ours.user_bit_errors and own.bit_errors > 0


def test_a_checkpoint_belongs_to_the_codes_behaviour(tmp_path):
    options = {**QUICK, "checkpoint": tmp_path / "run"}
    first = sd.evaluate(BPSK, 3, code=Repetition(), **options)
    assert sd.evaluate(BPSK, 3, code=Repetition(), **options, resume=True) == first
    with pytest.raises(sd.InputError, match="code_fingerprint was"):
        sd.evaluate(BPSK, 3, code=Repetition((1, 1, 0.9)), **options, resume=True)


def test_a_code_defined_in_a_script_runs_on_dask():
    distributed = pytest.importorskip("distributed")

    class Local(Repetition):
        name = "local"

    settings = {"n_workers": 1, "threads_per_worker": 2, "dashboard_address": None, "host": "127.0.0.1"}
    with (
        distributed.LocalCluster(processes=False, protocol="tcp://", **settings) as cluster,
        sd.dask_executor(cluster.scheduler_address) as executor,
    ):
        there = sd.evaluate("huang", 6, code=Local(), max_bits=2e4, executor=executor)
    assert (
        there.ber[0].user_bit_errors == sd.evaluate("huang", 6, code=Local(), **QUICK).ber[0].user_bit_errors
    )


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"sent_bits": 60.0}, "sent_bits of Repetition must be a whole number"),
        ({"info_bits": 61}, "at most 60"),
        (
            {"encode": lambda info: np.tile(info, (3, 1)).T},
            r"encode .* shape \(60 bits, 37 frames\), not \(37, 60\)",
        ),
        ({"encode": lambda info: 1 - 2.0 * np.tile(info, (3, 1))}, "bits from encode .* must be 0 or 1"),
        ({"decode": lambda llrs, *_, **__: llrs[:20] < 0}, "three values"),
        ({"decode": lambda llrs: llrs[:20] < 0}, r"arguments of decode\(llrs, iterations"),
        (
            {"decode": lambda llrs, *_, **__: (llrs < 0, llrs, None)},
            r"bits from decode .* \(20 bits, 37 frames\)",
        ),
        ({"decode": lambda llrs, *_, **__: (llrs[:20] > 0, llrs, None)}, "a positive LLR means the bit 0"),
        ({"decode": lambda llrs, *_, **__: (llrs[:20] < 0, None, None)}, "for outer_iterations.*not None"),
        (
            {"decode": lambda llrs, *_, **__: (llrs[:20] < 0, llrs * np.nan, None)},
            "extrinsic LLRs .* found nan",
        ),
        ({"decode": lambda llrs, *_, **__: (llrs[:20] < 0, llrs, True)}, r"converged .* shape \(37 frames\)"),
    ],
)
def test_a_wrong_answer_is_refused_before_any_simulation(changes, words):
    code = Repetition()
    vars(code).update(changes)
    with pytest.raises(sd.InputError, match=words):
        sd.evaluate(BPSK, [], code=code, outer_iterations=2)


@pytest.mark.parametrize(
    ("code", "words"),
    [
        (Repetition, "instance"),
        (type("Half", (), {"encode": None})(), "lacks info_bits"),
        (5, "nr:INFO/SENT"),
    ],
)
def test_what_is_no_code_is_refused(code, words):
    with pytest.raises(sd.InputError, match=words):
        sd.evaluate(BPSK, [], code=code)
