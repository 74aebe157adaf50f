"""The gains that a design for a link prints are over the strongest codebooks that we know."""

import shlex
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import scmadesign as sd
from scmadesign.runtime import keeper, workers
from scmadesign.runtime.keeper import Keeper, Run
from scmadesign.scenario import describe_link
from scmadesign.solvers.comparison.merit import ErrorRate, RateThreshold, RequiredLevel
from scmadesign.solvers.comparison.ranking import Ranker
from scmadesign.solvers.comparison.rivals import stronger_published
from scmadesign.solvers.comparison.simulator import Simulator
from scmadesign.solvers.objectives.known import OBJECTIVES
from scmadesign.solvers.objectives.objective import LinkObjective
from scmadesign.solvers.problem import Problem
from scmadesign.solvers.search import task
from scmadesign.solvers.state.candidate import Scored
from scmadesign.solvers.state.design_state import DesignState

SMALL = {"users": 3, "resources": 2, "objective": "ber", "ebn0_db": 6}


def design(**options):
    with ThreadPoolExecutor(1) as here:
        return sd.optimize(**{"starts": 1, "executor": here} | options)


def by_role(found):
    return {each.role: each for each in found.standings}


def ranked(merit, codebooks, is_final=False, **options):
    ranker = Ranker(DesignState(Keeper(Run(workers=1), {}, {})), **options)
    return [each.codebook.name for each in ranker.rank(codebooks, merit.rounds(is_final), 1)]


def uneven(name, share):
    """A good codebook whose last user is weakened."""
    return sd.Codebook(sd.load("sd-med-3x2").codewords * np.array([1, 1, share])[:, None, None], name)


def line_of_sight():
    random = np.random.default_rng(13)
    phases = np.exp(2j * np.pi * random.random((6, 4)))
    return phases * (1 + 0.1 * random.normal(size=(100_000, 6, 4, 2)) @ [1, 1j] * 0.5**0.5)


@pytest.fixture
def threads(monkeypatch):
    """Commands run their starts on a thread, which begins sooner than a process."""
    monkeypatch.setattr(keeper, "worker_pool", lambda *_: workers.worker_pool(None, 1))


@pytest.fixture
def no_descents(monkeypatch):
    """Every start gives up, so that only the catalogue can give a good result."""
    monkeypatch.setattr("scmadesign.solvers.methods.search.attempt", lambda *_: task.Outcome())


@pytest.mark.slow
@pytest.mark.usefixtures("no_descents")
@pytest.mark.parametrize(
    ("link", "entry"),
    [
        (lambda: {"channel": line_of_sight(), "ebn0_db": 10}, "huang-from-chen"),
        (lambda: {"channel": "rayleigh-downlink", "detector": "epa", "ebn0_db": 20}, "deka"),
        (lambda: {"iterations": 2, "ebn0_db": 10}, "huang"),
    ],
    ids=["line of sight", "epa", "two iterations"],
)
def test_no_design_loses_to_an_entry_that_its_model_misjudges(link, entry):
    found = design(objective="ber", power="total", **link())
    own, other = (each.ber[0].ber for each in sd.evaluate([found, entry], min_errors=3000, **link()))
    assert own < 1.15 * other and by_role(found)["published"].value < 1.15 * other
    best = by_role(found)["catalogue"]
    assert best.gain_interval[1] >= 1 or sd.load(best.name).graph.user_degrees != (2,) * 6


@pytest.mark.parametrize(
    "merit",
    [
        ErrorRate(describe_link({}), 10),
        RateThreshold(describe_link({}), 0.8),
        RequiredLevel(describe_link({"code": "nr:32/64"}), 0.1),
    ],
    ids=["ber", "rate", "coded"],
)
def test_the_real_link_overrules_the_scores(merit):
    codebooks = [Scored(uneven(str(share), share), -share) for share in (0.2, 0.4, 1.0)]
    assert ranked(merit, codebooks)[0] == ranked(merit, codebooks, is_final=True)[0] == "1.0"


def test_a_rough_score_does_not_decide_a_close_race_but_does_where_no_error_is_seen():
    link, good = describe_link({}), Scored(uneven("good", 1))
    pair = [good._replace(score=0.0), Scored(uneven("turned", np.exp(1e-3j)), 0.0)]
    by_figure = ranked(ErrorRate(link, 6), pair, True)
    scored = [each._replace(score=float(by_figure.index(each.codebook.name))) for each in pair]
    assert ranked(ErrorRate(link, 6), scored, True) == by_figure[::-1]
    assert ranked(ErrorRate(link, 6), scored, True, trusts_scores=False)[0] == by_figure[0]
    assert ranked(ErrorRate(link, 30), [Scored(uneven("worse", 0.9)), good], score_of=sd.med)[0] == "good"


def test_an_entry_whose_graph_the_channel_lacks_is_passed_over():
    usual, random = sd.load("huang"), np.random.default_rng(0)
    gains = random.normal(size=(2000, 6, 4, 2)) @ [1, 1j] * usual.graph.matrix.T
    merit = ErrorRate(describe_link({"channel": gains}), 8)
    assert ranked(merit, [Scored(sd.load("sd-graph-6x4")), Scored(usual)]) == ["huang"]
    with pytest.raises(sd.InputError, match="always zero"):
        design(objective="ber", channel=gains, rivals="sd-graph-6x4")


@pytest.mark.usefixtures("threads")
def test_rivals_get_a_gain_and_start_nothing(cli):
    sd.save(uneven("", 0.5), "my rival.h5")
    line = "optimize --J 3 --K 2 --objective ber --ebn0 6 --starts 1 --workers 1 --json --rival sd-med-3x2"
    found = cli(*line.split(), "--rival", "my rival.h5").json
    own, _, mine, best = found["standings"]
    assert [each["role"] for each in found["standings"]] == ["design", "rival", "rival", "catalogue"]
    assert (mine["name"], best["name"]) == ("my rival", "sd-med-3x2")
    assert mine["gain"] == pytest.approx(mine["value"] / own["value"]) and mine["gain_interval"][0] > 1
    words = shlex.split(found["command"])
    assert [words[at + 1] for at, word in enumerate(words) if word == "--rival"] == [
        "sd-med-3x2",
        "my rival.h5",
    ]
    assert found["detector"] in ("mpa", "ml") and not found["is_proved"]
    assert sd.load("codebook.h5") == design(**SMALL).codebook


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("--rival huang", "--rival applies only to a design for a link"),
        ("--objective ber --M 8 --rival huang", "the rival 'huang' has J = 6, K = 4, M = 4"),
        ("--objective ber --activity 0.5", "--activity applies only to evaluate"),
        ("--objective ber --path-loss 1,2", "each of the 6 users"),
        ("--objective rate --worst-user", "always the weakest user's"),
        ("--worst-user", "--worst-user applies only to a design for a link"),
    ],
)
def test_what_cannot_be_compared_is_refused(cli, tmp_path, line, words):
    assert cli("optimize", *line.split()).refused(words) and not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("size", "link", "file"),
    [
        (8, {}, "LPCB_A84"),
        (8, {"channel": "rician-downlink", "rician_k": 10}, "LPCB_A84"),
        (8, {"channel": "rayleigh-uplink"}, "PCB3"),
        (8, {"channel": "rayleigh-downlink"}, None),
        (4, {}, None),
        (4, {"channel": "rayleigh-downlink", "path_loss_db": [0, 0, 5, 5, 10, 10]}, "lambda"),
    ],
)
def test_the_stronger_public_codebook_is_that_of_the_size_and_link(size, link, file):
    named = stronger_published(Problem(sd.FactorGraph.standard(), size), describe_link(link).channel)
    assert file in named if file else named is None


@pytest.mark.slow
@pytest.mark.usefixtures("no_descents", "short_descents")
def test_no_gain_is_printed_over_a_weak_published_codebook(cli, monkeypatch):
    entries = [each for each in sd.catalogue() if each.name in ("cm-scp-m8", "sd-med-6x4-m8-v3")]
    monkeypatch.setattr("scmadesign.solvers.comparison.rivals.catalogue", lambda: entries)
    found = design(size=8, objective="ber", ebn0_db=13)
    assert by_role(found)["published"].gain is None and by_role(found)["catalogue"].gain == 1
    monkeypatch.setattr("scmadesign.optimize", lambda *_, **__: found)
    text = " ".join(cli("optimize").out.split())
    assert "LPCB_A84.mat" in text and "--rival" in text and "a factor of" not in text


@pytest.mark.usefixtures("threads")
def test_only_a_design_for_the_med_is_proved_best(cli):
    line = "optimize --J 2 --M 2 --starts 1 --workers 1 --force"
    assert "the MED is proved best" in " ".join(cli(*line.split()).out.split())
    assert "proved" not in cli(*line.split(), "--objective", "ber", "--ebn0", 2).out


def test_one_bit_for_each_user_keeps_its_diversity():
    found = design(size=2, starts=None)
    assert found.med == pytest.approx(2, abs=1e-4) and sd.measure(found).diversity == 2
    own, other = (sd.union_bound(each, 20, channel="rayleigh-downlink")[0].ber for each in (found, "one-bit"))
    assert own < 1.3 * other


@pytest.mark.parametrize(("residue", "diversity"), [(1e-9, 1), (1e-4, 1), (0.01, 2)])
def test_a_residue_gives_no_diversity(residue, diversity):
    assert sd.measure(sd.Codebook([[[1, -1], [residue, -residue]]])).diversity == diversity


@pytest.mark.parametrize("offset", [0, 0.5])
def test_a_starts_mean_is_not_lost_in_silence(offset, recwarn):
    start = sd.Codebook(sd.load("sd-med-3x2").codewords + offset)
    assert design(init=start).med >= sd.med(start) - 1e-3
    assert any("33.3% of your start's energy" in str(each.message) for each in recwarn) == bool(offset)


def test_a_start_for_intensity_modulation_is_refused():
    with pytest.raises(sd.InputError, match="intensity modulation"):
        design(init=sd.Codebook([[[0, 1]], [[0, 2]]]))


def test_a_gain_on_the_same_samples_is_firmer_than_either_figure():
    gains = np.random.default_rng(1).normal(size=(3000, 2, 2)) @ [1, 1j]
    merit, state = (
        ErrorRate(describe_link({"channel": gains}), 15),
        DesignState(Keeper(Run(workers=1), {}, {})),
    )
    own, other = (merit.figure(uneven("", share), 4000, 0, Simulator(state)) for share in (1, 0.9))
    _, low, high = merit.gain(own, other)
    assert high / low < own.high / own.low


class Turning:
    """A waveform that turns the signal by an angle which the receiver does not know."""

    blocks = 8

    def transmit(self, signals, noise_power, random):
        noise = random.normal(size=(len(signals), signals.shape[2], 2)) @ [1, 1j] * (noise_power / 2) ** 0.5
        return signals.sum(axis=1) * np.exp(0.1j) + noise, None, noise_power


class Guessing(LinkObjective):
    """Its descents do nothing, and its score prefers the worst codebooks."""

    name, finalists, is_score_rough = "ber", 16, True
    merit = property(lambda self: ErrorRate(self.scenario, 10))

    def improve(self, descent, plan, random):
        return True

    def score(self, space, point, med=None):
        return -space.med(point)


def test_on_a_waveform_the_real_link_picks_among_many_finalists(monkeypatch):
    monkeypatch.setitem(
        OBJECTIVES, "ber", lambda problem, scenario, ebn0_db=None: Guessing(problem, scenario)
    )
    link = {"channel": Turning(), "detector": "mpa"}
    found = design(users=3, resources=2, objective="ber", starts=12, **link)
    assert found.med == pytest.approx(sd.med("sd-med-3x2"), abs=1e-3) and found.codebook.name == "sd-med-3x2"
    rate = sd.evaluate(found, 10, min_errors=4000, **link).ber[0].ber
    assert found.standings[0].value == pytest.approx(rate, rel=0.15)
