"""Designs for a coded link, for the BER on any channel, and for the user's own cost."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import scmadesign as sd
from scmadesign.solvers.objectives.sampling import Sampler
from scmadesign.solvers.problem.space import Space
from scmadesign.solvers.problem.structures import FREE


def design(**options):
    with ThreadPoolExecutor(1) as here:
        return sd.optimize(executor=here, **options)


@pytest.mark.slow
def test_one_start_for_rate_one_half_beats_the_best_published_codebook():
    result = design(init="random", objective="rate", starts=1, max_papr_db=1)
    own, rival = (each.threshold_db for each in sd.evaluate([result.codebook, "chen"], [], rate=0.5))
    assert own < rival - 0.2
    assert result.threshold_db == pytest.approx(own, abs=0.1)
    assert sd.measure(result.codebook).papr_db <= 1 + 1e-9
    assert result.codebook.user_energies == pytest.approx(1)


@pytest.mark.parametrize(
    "channel",
    [
        sd.Channel("rician-uplink", antennas=2, rician_k=2, user_powers=[0, 3, -3]),
        sd.Channel("ofdm-downlink", subcarriers="separated", csi_error=0.05),
    ],
    ids=lambda channel: channel.name,
)
def test_the_design_sees_the_channel_that_evaluate_sees(channel):
    result = design(
        users=3, resources=2, objective="rate", rate=0.4, channel=channel, power="total", starts=1
    )
    assert result.threshold_db == pytest.approx(
        sd.evaluate(result.codebook, [], channel=channel, rate=0.4).threshold_db, abs=0.2
    )


def test_the_sampled_gradient_equals_finite_differences():
    space, random = Space(sd.FactorGraph.standard(3, 3), 4, FREE, "total"), np.random.default_rng(0)
    sampler = Sampler(space, sd.Channel("rayleigh-uplink", user_powers=[0, 2, 5]), 3)
    point, direction, blocks, weights = (
        space.random(random),
        space.random(random),
        sampler.draw(256, random),
        np.ones(3),
    )
    ahead, behind = (
        sampler.information(point + step * direction, blocks, 5.0)[0].sum() for step in (1e-2, -1e-2)
    )
    slope = np.vdot(sampler.information(point, blocks, 5.0, weights)[1], direction).real
    assert slope == pytest.approx((ahead - behind) / 2e-2, abs=1e-3)


@pytest.mark.parametrize("channel", ["flat-downlink", "rician-downlink", "ofdm-uplink"])
@pytest.mark.slow
def test_a_ber_design_beats_its_start_on_that_channel(channel, monkeypatch):
    monkeypatch.setattr("scmadesign.solvers.comparison.merit._BITS_FOR_AN_ERROR", 100)
    start = sd.Codebook(np.random.default_rng(0).normal(size=(3, 2, 4, 2)) @ [1, 1j]).normalized(
        per_user=True
    )
    result = design(init=start, objective="ber", channel=channel, ebn0_db=15, starts=1)
    own, before = sd.evaluate([result.codebook, start], [15], channel=channel, min_errors=3000)
    assert own.ber[0].ber < 0.8 * before.ber[0].ber
    assert result.simulated.ber == pytest.approx(own.ber[0].ber, rel=0.3)


def test_the_recorded_command_names_the_whole_channel(cli):
    flags = "--channel rician-downlink --antennas 2 --rician-k 8.0 --user-powers -1.0,1.0"
    result = cli(
        "optimize",
        "--J",
        2,
        "--M",
        2,
        "--objective",
        "ber",
        "--ebn0",
        0,
        *flags.split(),
        "--starts",
        1,
        "--json",
    ).json
    assert flags in result["command"].replace('"', "")  # Windows quotes a list with commas.


GOAL = sd.load("huang").normalized(per_user=True).codewords
GOAL = GOAL - GOAL.mean(axis=2, keepdims=True)


def squared_error(codewords):
    return (np.abs(codewords - GOAL) ** 2).sum()


@pytest.mark.parametrize(
    "objective", [squared_error, lambda x: (squared_error(x), 2 * (x - GOAL))], ids=["cost", "gradient"]
)
def test_the_users_own_cost_is_lowered(objective, tmp_path):
    result = design(objective=objective, starts=1)
    assert result.codebook.codewords == pytest.approx(GOAL, abs=2e-3)
    assert result.cost == pytest.approx(squared_error(result.codebook.codewords))
    sd.save(result.codebook, tmp_path / "own.h5")
    assert sd.load(tmp_path / "own.h5").provenance.parameters["objective"] == "custom"


def test_a_lambda_reaches_worker_processes_and_keeps_the_limits():
    result = sd.optimize(users=2, objective=lambda x: -abs(x[0, 0, 0]), max_papr_db=1, starts=2, workers=1)
    assert result.cost == pytest.approx(-(10**0.05), abs=2e-3)
    assert sd.measure(result.codebook).papr_db <= 1 + 1e-9


@pytest.mark.parametrize(
    ("objective", "words"),
    [
        (lambda x: (squared_error(x), x - GOAL), "twice d cost/d conj"),
        (lambda x: (squared_error(x), 2 * (x - GOAL).conj()), "finite differences"),
        (lambda x: (1.0, np.zeros(3)), "shape"),
        (lambda x: x, "array of shape"),
        (lambda x: None, "NoneType"),
        (lambda x: 1j, "real cost"),
        (lambda x: np.nan, "returned NaN"),
        (lambda x: 1 / 0, "your objective raised ZeroDivisionError"),
    ],
)
def test_a_faulty_objective_is_refused_before_any_work(objective, words):
    with pytest.raises(sd.InputError, match=words):
        design(objective=objective, starts=1)


@pytest.mark.parametrize("fault", [lambda: np.nan, lambda: {}["key"]], ids=["NaN", "exception"])
def test_a_fault_midway_is_the_users_and_the_best_is_kept(fault):
    calls = iter(range(150))

    def objective(codewords):
        return fault() if next(calls, None) is None else (squared_error(codewords), 2 * (codewords - GOAL))

    with pytest.warns(UserWarning, match="your objective"):
        result = design(objective=objective, starts=99)
    assert (result.stop_reason, result.cost < 1e-3) == ("objective-failed", True)
