"""The sampled union bound: its kernel against a sum over all events, and its value against the real link."""

import itertools
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.special import ndtr

import scmadesign as sd
from scmadesign.scenario import describe_link
from scmadesign.solvers.objectives import error_rate
from scmadesign.solvers.objectives.block_errors import Blocks, Sums, add_errors
from scmadesign.solvers.objectives.block_model import BlockModel
from scmadesign.solvers.objectives.channel_samples import channel_samples
from scmadesign.solvers.objectives.event_search import EVENTS, Tables
from scmadesign.solvers.objectives.sampled_bound import SampledBound
from scmadesign.solvers.objectives.sampling import Sampler
from scmadesign.solvers.objectives.union_bound import UnionBoundObjective
from scmadesign.solvers.objectives.worst_user import UserWeights
from scmadesign.solvers.problem import FREE, Problem

pytestmark = pytest.mark.filterwarnings("ignore:.*(are scaled by|only ties|no descent beat|is worse than)")
TRIANGLE = sd.FactorGraph.standard(3, 3)


def normal(random, *shape):
    return random.normal(size=(*shape, 2)) @ [1, 1j] * 0.5**0.5


@dataclass(frozen=True)
class Distorting:
    """Rayleigh fading, with a turn and a fading interference of which the receiver knows nothing."""

    turn: float = 0.15
    interference: float = 0.01
    blocks = 4

    def transmit(self, signals, noise_power, random):
        gains, others, noise = (normal(random, len(signals), signals.shape[2]) for _ in range(3))
        arrived = signals.sum(axis=1) * np.exp(1j * self.turn) + others * self.interference**0.5
        return gains * arrived + noise * noise_power**0.5, gains, noise_power


def phase_noise(count, random):
    return np.exp(0.15j * random.normal(size=(count, 3))), 1


def objective(ebn0_db, sizes=4, graph=TRIANGLE, **link):
    scenario = describe_link(link)
    scenario = type(scenario)(
        **vars(scenario) | {"channel": scenario.channel.tried(graph.users, graph.resources)}
    )
    return error_rate.make(Problem(graph, sizes, "total"), scenario, ebn0_db)


def good_point(space):
    """Three users of `chen` that share three resources, or as many of their codewords as the space has."""
    chen = sd.load("chen")
    users = np.flatnonzero(~chen.graph.matrix[3])
    codewords = chen.codewords[users, :3]
    columns = [
        sd.Codebook(codewords).graph.matrix.T.tolist().index(each) for each in TRIANGLE.matrix.T.tolist()
    ]
    return space.unit(space.point_of(codewords[columns]))


def all_events(graph, sizes, points, blocks, labels, costs, most_z):
    """The confusions and the cost, from a list of every event of every block."""
    resources, users = np.nonzero(graph.matrix)
    on_resource, edges, confusion = np.eye(graph.resources)[:, resources], np.arange(len(users)), 0 * costs
    choices = np.array(list(itertools.product(*map(range, sizes))))
    for assumed, true, noise, weights, sent in zip(*blocks[:4], labels, strict=True):
        events = choices[(choices != sent).any(axis=1)]
        power = on_resource @ (np.abs(assumed) ** 2 * (np.abs(points) ** 2).mean(axis=1)[:, None])
        received = on_resource @ (true * points[edges, sent[users], None])
        own, others = (
            on_resource @ (assumed * points[edges, each[..., users], None]) for each in (sent, events)
        )
        means = (np.abs(received - others) ** 2 - np.abs(received - own) ** 2).sum(axis=(1, 2))
        z = means / np.sqrt(
            2 * (np.abs(own - others) ** 2 * (noise + blocks.leakage * power)).sum(axis=(1, 2))
        )
        assert (z < most_z).sum() <= EVENTS
        odds = ndtr(-z) / ndtr(z) * (z < most_z)
        for user in range(graph.users):
            np.add.at(confusion[user, sent[user]], events[:, user], weights[user] * odds / (1 + odds.sum()))
    return confusion, (confusion * costs).sum()


@pytest.mark.parametrize(
    ("matrix", "sizes", "antennas"),
    [
        (TRIANGLE.matrix, (4, 4, 4), 1),
        (sd.FactorGraph.standard().matrix, (4,) * 6, 1),
        ([[1, 1, 0, 1], [0, 0, 0, 0], [1, 1, 1, 0], [0, 1, 0, 0]], (8, 2, 4, 2), 2),
    ],
)
def test_the_search_finds_every_likely_event_and_the_gradient_is_the_costs(matrix, sizes, antennas):
    graph, random, count = sd.FactorGraph(matrix), np.random.default_rng(0), 30
    users, resources = np.nonzero(graph.matrix)[1], graph.resources
    points = np.array([np.resize(normal(random, sizes[user]), max(sizes)) for user in users])
    assumed = 1 + 0.5 * normal(random, count, len(users), antennas)
    blocks = Blocks(
        assumed.astype(np.complex64),
        (assumed + 0.1 * normal(random, *assumed.shape)).astype(np.complex64),
        random.uniform(0.02, 0.1, (count, resources, antennas)).astype(np.float32),
        random.random((count, graph.users), np.float32),
        random.uniform(0, 0.01, (resources, antennas)),
    )
    labels = random.integers(sizes, size=(count, graph.users)).astype(np.uint8)
    costs = random.random((graph.users, max(sizes), max(sizes))) * (1 - np.eye(max(sizes)))
    sums = Sums(0 * costs, 0 * points, np.zeros(1))
    add_errors(Tables.of(graph, sizes), points.astype(np.complex64), blocks, labels, 1.0, 2.5, costs, sums)
    confusion, cost = all_events(graph, sizes, points, blocks, labels, costs, 2.5)
    assert cost > 0.05 and sums.confusion == pytest.approx(confusion, rel=1e-3, abs=1e-6)
    step = 1e-7 * normal(random, *points.shape)
    ahead, behind = (
        all_events(graph, sizes, points + each, blocks, labels, costs, 2.5)[1] for each in (step, -step)
    )
    assert np.vdot(sums.gradient, step).real == pytest.approx((ahead - behind) / 2, rel=2e-3)


def test_a_block_without_gains_is_guesswork_at_any_size():
    """All 16.7 million events are equally near. The search must drop nearly all of them, and stay finite."""
    graph, gains = sd.FactorGraph.standard(), np.zeros((1, 12, 1), np.complex64)
    blocks = Blocks(
        gains, gains, np.ones((1, 4, 1), np.float32), np.ones((1, 6), np.float32), np.zeros((4, 1))
    )
    points, costs = normal(np.random.default_rng(0), 12, 16).astype(np.complex64), np.ones((6, 16, 16))
    sums = Sums(0 * costs, np.zeros((12, 16), complex), np.zeros(1))
    add_errors(Tables.of(graph, [16] * 6), points, blocks, np.zeros((1, 6), np.uint8), 1.0, 5.0, costs, sums)
    assert sums.confusion.sum(axis=(1, 2)) == pytest.approx(1, abs=0.05) and not sums.gradient.any()


@pytest.mark.parametrize(
    ("ebn0_db", "link"),
    [
        (16, {"channel": "flat-uplink"}),
        (
            14,
            {
                "channel": "ofdm-downlink",
                "subcarriers": "separated",
                "antennas": 1,
                "user_powers": [0, 2, -2],
            },
        ),
        (8, {"channel": phase_noise}),
        (8, {"csi_error": 0.03}),
        (20, {"channel": "rayleigh-downlink", "path_loss_db": [0, 3, 6]}),
        (10, {"channel": "rayleigh-uplink", "path_loss_db": [3, 0, 5], "antennas": 2}),
        (20, {"channel": Distorting(), "path_loss_db": [0, 0, 4]}),
    ],
    ids=["flat", "ofdm", "phase", "estimates", "near and far", "uplink", "waveform"],
)
def test_the_bound_is_near_each_users_simulated_ber(ebn0_db, link):
    goal = objective(ebn0_db, **link)
    point = good_point(space := goal.problem.space(FREE))
    modelled = BlockModel(goal, space).scored(point, 2**15).rates
    (real,) = sd.evaluate(
        space.codebook(point), ebn0_db, detector="ml", min_errors=1e9, max_bits=3e6, **link
    ).ber
    assert isinstance(goal, SampledBound)
    for own, simulated in zip(modelled, real.user_ber, strict=True):
        assert 0.75 * simulated - 2e-5 < own < 1.4 * simulated + 2e-5


def test_the_gradient_by_the_point_allows_for_sizes_and_powers():
    goal = objective(8, (8, 2, 4), channel="rayleigh-uplink", csi_error=0.02, user_powers=[0, 3, -3])
    space, random, weights = goal.problem.space(FREE), np.random.default_rng(0), np.array([0.2, 0.3, 0.5])
    point, step, model = space.random(random), 1e-3 * space.random(random), BlockModel(goal, space)
    here, ahead, behind = (
        model.errors(point + each, 500, np.random.default_rng(1), weights, 6.0, with_gradient=True)
        for each in (0, step, -step)
    )
    assert np.vdot(here.gradient, step).real == pytest.approx(
        weights @ (ahead.rates - behind.rates) / 2, rel=0.02
    )


def test_deep_fades_are_drawn_more_often_and_weighted_back():
    samples = channel_samples(sd.Channel("flat-downlink"), TRIANGLE, 1e-3)
    is_deep = np.abs(samples.true[:, 0, 0]) ** 2 < 0.01
    assert is_deep.mean() > 0.3 and samples.weights.mean() == pytest.approx(1, rel=0.01)
    assert (is_deep * samples.weights[:, 0]).mean() == pytest.approx(1 - np.exp(-0.01), rel=0.05)


def test_a_waveforms_turn_and_interference_are_recovered():
    samples = channel_samples(objective(20, channel=Distorting()).channel, TRIANGLE, 0.005)
    assert samples.true[:50] / samples.assumed[:50] == pytest.approx(np.exp(0.15j), abs=0.003)
    assert samples.leakage == pytest.approx(0.01, rel=0.05)
    assert samples.noise[0] == pytest.approx(0.005, rel=0.1)


def test_the_detectors_information_through_a_waveform_is_that_of_its_channel():
    space, random = Problem(TRIANGLE, 4).space(FREE), np.random.default_rng(0)
    found = []
    for channel in ("rayleigh-downlink", Distorting(0, 0), Distorting(0.3, 0)):
        sampler = Sampler(space, objective(0, channel=channel, path_loss_db=[0, 0, 4]).channel, 3)
        found.append(sampler.information(good_point(space), sampler.draw(20_001, random), 6.0)[0])
    assert found[1] == pytest.approx(found[0], abs=0.02) and found[0][2] < found[0][0] - 0.1
    assert (found[2] < found[0] - 0.01).all()


def test_the_closed_form_serves_only_where_it_holds():
    for link in ({}, {"channel": "rician-uplink", "antennas": 2}, {"path_loss_db": [0, 0, 0]}):
        assert isinstance(objective(10, **link), UnionBoundObjective)
    for link in ({"worst_user": True}, {"channel": "rayleigh-uplink", "exclude_poorest": 0.1}):
        assert isinstance(objective(10, **link), SampledBound)


@pytest.mark.slow
def test_a_free_codebook_with_eight_codewords_is_scored_by_its_true_ber_in_fading():
    """The sum over its nearest patterns is 5.6e-5, a third of a linear codebook's sum over all patterns."""
    chen = sd.load("chen-downlink-m8").normalized()
    goal = objective(24, 8, chen.graph, channel="rayleigh-downlink")
    space = goal.problem.space(FREE)
    (real,) = sd.evaluate(chen, 24, channel="rayleigh-downlink", precision=0.1, max_bits=1e9).ber
    assert goal.shown(goal.score(space, space.point_of(chen.codewords))) == pytest.approx(real.ber, rel=0.2)


def test_the_usual_ebn0_follows_the_fading_and_the_path_loss():
    links = {"channel": phase_noise}, {"channel": Distorting()}, {"path_loss_db": [5, 5, 5]}
    assert [objective(None, **link).ebn0_db for link in links] == [10, 20, 15]


@pytest.mark.usefixtures("short_descents")
def test_the_noise_is_raised_only_where_errors_are_too_rare_to_sample():
    state = SimpleNamespace(keeper=SimpleNamespace(report=lambda *_: None))
    usual, rare = (objective(level, csi_error=0.002).prepared(state).inflation for level in (6, 60))
    assert usual == 1 and rare > 1000


def test_the_weights_level_users_who_compete_for_power():
    """User j errs as loss_j / power_j^2. Each step gives out the power that is best for the weights."""
    users, losses = UserWeights(np.ones(3), worst_user=True), np.array([1, 10, 30])
    for _ in range(400):
        powers = (users.weights * losses) ** (1 / 3)
        users.follow(rates := losses / (powers / powers.sum()) ** 2)
    assert rates == pytest.approx(np.sqrt(losses).sum() ** 2, rel=0.03)


def design(**options):
    with ThreadPoolExecutor(1) as here:
        return sd.optimize(executor=here, **options)


@pytest.mark.slow
@pytest.mark.parametrize(
    "goal",
    [{"objective": "ber", "ebn0_db": 18, "size": [4, 4, 2]}, {"code": "nr:32/64", "target_fer": 0.1}],
    ids=["ber", "coded"],
)
def test_a_design_for_near_and_far_users_levels_them(goal):
    link = {"channel": "rayleigh-downlink", "path_loss_db": [0, 0, 8], "worst_user": True}
    found = design(users=3, resources=3, starts=1, **goal, **link)
    level, metric = (18, "ber") if "ebn0_db" in goal else (found.required_db, "fer")
    (point,) = sd.evaluate(found, level, code=goal.get("code"), min_errors=1000, **link).ber
    rates = getattr(point, f"user_{metric}")
    assert max(rates) < 1.6 * min(rates) and found.codebook.user_energies.argmax() == 2


@pytest.mark.usefixtures("short_descents")
def test_a_design_gives_the_far_user_the_resources_that_do_not_fade():
    def two_good_resources(count, random):
        return np.c_[normal(random, count), np.exp(2j * np.pi * random.random((count, 2)))]

    link = {"channel": two_good_resources, "path_loss_db": [10, 0, 0], "worst_user": True}
    found = design(users=3, resources=3, objective="ber", ebn0_db=12, starts=6, **link)
    assert TRIANGLE.resources_of(0) == (0, 1) and found.codebook.graph.resources_of(0) == (1, 2)


@pytest.mark.usefixtures("short_descents")
@pytest.mark.parametrize(
    "goal",
    [{"objective": "ber", "ebn0_db": 15}, {"objective": "rate"}, {"code": "nr:32/64", "target_fer": 0.2}],
    ids=["ber", "rate", "coded"],
)
def test_every_design_for_a_waveform_improves_on_a_poor_start(goal):
    start = sd.Codebook(np.exp(0.05j * np.arange(6)).reshape(3, 2, 1) * [1, -1])
    own, before = design(init=start, channel=Distorting(), starts=2, **goal).standings
    assert own.interval[1] < before.interval[0]


@pytest.mark.usefixtures("short_descents")
def test_the_call_that_repeats_a_design_for_a_waveform_repeats_it():
    found = design(users=2, size=2, objective="ber", ebn0_db=8, channel=Distorting(turn=0.2), starts=1)
    call = found.codebook.provenance.parameters["command"]
    assert "channel=Distorting(turn=0.2, interference=0.01)" in call
    assert eval(call.replace("scmadesign.optimize", "design")).codebook == found.codebook


def test_an_uplink_too_large_for_the_med_is_bounded_by_the_errors_of_two_users():
    goal = objective(20, graph=sd.FactorGraph.standard(24, 8), channel="rayleigh-uplink")
    goal.check(space := goal.problem.space(goal.structures(None)[0]))
    point = space.random(np.random.default_rng(0))
    alone = [
        sd.union_bound(sd.Codebook([each]), 20, channel="rayleigh-uplink")[0].ber
        for each in space.codewords(space.unit(point))
    ]
    assert np.isfinite(alone).all() and np.mean(alone) / 2 < goal.shown(
        goal.score(space, point)
    ) < 10 * np.mean(alone)
    with pytest.raises(sd.TooLargeError, match="rate"):
        objective(20, graph=space.graph, channel="rayleigh-downlink").check(space)
