"""Design for a channel code and a receiver that takes turns."""

import functools
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import scmadesign as sd
from scmadesign.link.coding.scheme import Coding
from scmadesign.link.transfer import measure_decoder
from scmadesign.scenario import describe_link
from scmadesign.solvers.comparison import simulator
from scmadesign.solvers.objectives import coded
from scmadesign.solvers.objectives.sampling import Sampler
from scmadesign.solvers.objectives.turns import Turns
from scmadesign.solvers.problem import FREE, Problem, Space

CODE = "nr:128/256"
SPACE = Space(sd.load("chen").graph, 4, FREE)
CHEN = SPACE.unit(SPACE.point_of(sd.load("chen").codewords))
SMALL = {"users": 3, "resources": 2, "size": 2, "code": "nr:64/128", "outer_iterations": 2, "target_fer": 0.1}


@functools.cache
def curve():
    return measure_decoder(Coding(sd.load_code(CODE), outer_iterations=2), exact_levels=True)


def model(channel, turns, fade_blocks=1, iterations=3):
    coding = Coding(sd.load_code(CODE), outer_iterations=turns, fade_blocks=fade_blocks)
    return Turns(Sampler(SPACE, channel, iterations), coding, curve(), 0.1)


def design(threads=1, **options):
    with ThreadPoolExecutor(threads) as here:
        return sd.optimize(**{"starts": 2, "executor": here} | options)


@pytest.mark.parametrize(
    ("channel", "turns", "fade_blocks", "esn0_db"),
    [
        (sd.Channel(), 1, 1, 3.5),
        (sd.Channel(user_powers=[-1, 0, 1, 0, 0, 0]), 4, 1, 2.5),
        (sd.Channel("rayleigh-uplink", antennas=2), 3, 1, -0.5),
        (sd.Channel("rayleigh-downlink"), 3, 128, 5),
        (sd.Channel(path_loss_db=[0, 0, 1, 1, 0.5, 0.5]), 2, 1, 3.5),
    ],
)
def test_the_gradient_agrees_with_finite_differences(channel, turns, fade_blocks, esn0_db, monkeypatch):
    monkeypatch.setattr("scmadesign.solvers.objectives.turns._NEGLIGIBLE_SLOPE", 0)
    monkeypatch.setattr("scmadesign.solvers.objectives.turns._CLIPPED_SLOPE", np.inf)
    turns, random = model(channel, turns, fade_blocks), np.random.default_rng(1)
    sent = turns.draw(random)
    shares = random.dirichlet(np.full(6, 5))
    fers, gradient = turns.gradient(CHEN, sent, esn0_db, 0, shares)
    assert 0.02 < fers.mean() == turns.fers(CHEN, sent, esn0_db).mean() < 0.9
    # Longer steps meet the corners of the decoder's curve, and shorter ones the rounding of float32.
    steps = [1e-5 * SPACE.random(random) for _ in range(12)]
    changes = [
        shares @ (turns.fers(CHEN + step, sent, esn0_db) - turns.fers(CHEN - step, sent, esn0_db))
        for step in steps
    ]
    fer_per_cost = turns.target / (turns._width * np.sqrt(2 * np.pi))
    slopes = [2 * np.vdot(gradient, step).real * fer_per_cost for step in steps]
    assert np.linalg.norm(np.subtract(changes, slopes)) < 0.03 * np.linalg.norm(changes)


@pytest.mark.parametrize(
    ("channel", "turns", "fade_blocks", "ebn0_db", "within_db"),
    [("awgn", 1, None, 4.5, 0.25), ("awgn", 3, None, 3, 0.3), ("rayleigh-downlink", 3, 128, 8, 0.8)],
)
def test_the_model_is_near_the_real_link(channel, turns, fade_blocks, ebn0_db, within_db):
    link = {"channel": channel, "outer_iterations": turns, "fade_blocks": fade_blocks, "iterations": 3}
    (real,) = sd.evaluate(SPACE.codebook(CHEN), [ebn0_db], code=CODE, min_errors=600, **link).ber
    turns, random = model(sd.Channel(channel), turns, fade_blocks or 1), np.random.default_rng(0)
    samples = [turns.draw(random) for _ in range(30)]
    worse, better = (
        np.mean([turns.fers(CHEN, sent, ebn0_db + way * within_db) for sent in samples]) for way in (-1, 1)
    )
    assert better < real.fer < worse


def test_a_score_is_not_extrapolated_far_from_a_level_without_failures(monkeypatch):
    """One unlucky frame of the worst user can put the rough level where the longer sample has no failure."""
    scenario = describe_link({"code": CODE, "worst_user": True})
    goal = coded.Coded(Problem(SPACE.graph, 4), scenario, 0.02, curve())
    monkeypatch.setattr(coded, "_SCORED_STEPS", 4)
    monkeypatch.setattr(coded.Coded, "_rough_level", lambda *_: 12.0)
    assert 8 < -goal.score(SPACE, CHEN) < 12


def test_a_user_that_always_fails_is_still_helped():
    turns = model(sd.Channel(), 2)
    starved = CHEN * np.where(SPACE.edge_user == 0, 0.1, 1)[:, None]
    sent = turns.draw(np.random.default_rng(0))
    plain, leaky = (turns.gradient(starved, sent, 12, leak, np.ones(6) / 6)[1][:2] for leak in (0, 0.3))
    assert not plain.any() and np.vdot(leaky, starved[:2]).real < 0


@pytest.mark.usefixtures("short_descents")
def test_the_printed_ebn0_is_what_evaluate_finds():
    found = design(**SMALL)
    low, high = found.required_interval_db
    assert low < found.required_db < high and (found.published, found.threshold_db) == (None, None)
    places = [found.required_db - 0.3, found.required_db + 0.3]
    again = sd.evaluate(found, places, code=SMALL["code"], outer_iterations=2, min_errors=2000, seed=9)
    assert again.required_db(0.1, "fer") == pytest.approx(found.required_db, abs=high - low)
    start, *_, last = (step.objective for step in found.history)
    assert last < start - 0.3


@pytest.mark.usefixtures("short_descents")
@pytest.mark.slow
def test_workers_and_an_interruption_among_the_simulations_change_nothing(tmp_path, monkeypatch):
    simulations, simulate = [], simulator.simulate

    def counted(*arguments):
        simulations.append(arguments)
        if len(simulations) == 4:
            raise KeyboardInterrupt
        return simulate(*arguments)

    whole = design(threads=2, **SMALL)
    monkeypatch.setattr(simulator, "simulate", counted)
    with pytest.raises(sd.Interrupted):
        design(**SMALL, checkpoint=tmp_path / "run")
    with pytest.raises(sd.InputError, match="outer_iterations was 2"):
        design(**SMALL | {"outer_iterations": 3}, checkpoint=tmp_path / "run", resume=True)
    resumed = design(**SMALL, checkpoint=tmp_path / "run", resume=True)
    assert (resumed.codebook, resumed.required_db) == (whole.codebook, whole.required_db)
    done = [(sweep.trials[0].ebn0_db, rule, run.seed) for (sweep,), rule, run in simulations]
    assert done.count(done[0]) == 1


@pytest.mark.usefixtures("short_descents")
def test_an_interruption_within_the_first_start_says_so_and_resumes(tmp_path, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.warns(UserWarning, match="starting codebook"):
        patch.setattr("scmadesign.solvers.methods.search.Search.run", interrupt)
        with pytest.raises(sd.Interrupted):
            design(**SMALL, starts=1, checkpoint=tmp_path / "run")
    resumed = design(**SMALL, starts=1, checkpoint=tmp_path / "run", resume=True)
    assert resumed.codebook == design(**SMALL, starts=1).codebook
    assert sd.evaluate(resumed, []).name == "design (nr:64/128)"


@pytest.mark.usefixtures("short_descents")
def test_a_code_of_ones_own_can_be_designed_for():
    class Repetition:
        info_bits, sent_bits = 8, 24

        def encode(self, info):
            return np.tile(info, (3, 1))

        def decode(self, llrs, iterations, extrinsic=False):
            total = llrs.reshape(3, 8, -1).sum(axis=0)
            return total < 0, np.tile(total, (3, 1)) - llrs, None

    found = design(**SMALL | {"code": Repetition()})
    # Alone on the channel, eight bits of BPSK reach a FER of 0.1 at 3.9 dB.
    assert 3.7 < found.required_db < 6
    assert "--code CODE" in found.codebook.provenance.parameters["command"]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("--code nr:64/128 --rate 0.5", "leave out --rate"),
        ("--code nr:64/128 --objective med", "--code applies only to --objective rate"),
        ("--code nr:64/128 --ebn0 3", "--ebn0 applies only to --objective ber"),
        ("--code nr:64/128 --target-fer 0.9", "--target-fer"),
        ("--code nr:64/128 --method sdr", "--method search"),
        ("--code nr:64/128 --fade-blocks 4", "awgn"),
        ("--objective rate --outer-iterations 3", "only with --code"),
        ("--objective rate --target-fer 0.1", "only with --code"),
        ("--target-fer 0.1", "--target-fer applies only to --objective rate"),
        ("--user-powers 0,0,0,0,0,1", "--user-powers applies only to a design for a link"),
    ],
)
def test_contradictions_are_refused(cli, line, words):
    assert cli("optimize", *line.split()).refused(words)


@pytest.mark.slow
def test_a_design_for_three_turns_beats_every_published_codebook():
    with warnings.catch_warnings(action="error"):
        warnings.filterwarnings("ignore", "the design .* the catalogue's sd-")
        found = sd.optimize(
            "random", code="nr:512/1024", outer_iterations=3, iterations=8, target_fer=0.02, starts=2
        )
    assert found.required_db < 2.65 and found.standings[-1].value == pytest.approx(2.83, abs=0.08)
