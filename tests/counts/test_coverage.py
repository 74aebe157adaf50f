"""Every kind of 95% interval holds the truth at least 92% of the time. Add -s to see the shares."""

import itertools

import numpy as np
import pytest
from known_curves import SHAPES, bpsk, drawn_curve, drawn_sweep, rayleigh
from scipy.optimize import brentq

import scmadesign as sd
from scmadesign.link.chain import ScmaLink
from scmadesign.link.channels.channel import Channel
from scmadesign.link.coded import CodedExperiment
from scmadesign.link.coding.scheme import Coding
from scmadesign.link.detectors.detector import Receiver
from scmadesign.link.experiment import UncodedExperiment
from scmadesign.link.importance.sampling import WeightedExperiment
from scmadesign.link.montecarlo import Sweep, Trial, simulate
from scmadesign.link.run_options import split_options
from scmadesign.link.source import chunk_streams

pytestmark = pytest.mark.slow

BPSK = sd.Codebook([[[1, -1]]], "BPSK")
# The points of a grid, in steps from the one before the target: a whole curve, each end of one, and a pair.
GRIDS = range(-2, 4), range(-1, 2), range(3), range(2)


def require_coverage(what, intervals, truths):
    """A missing interval claims nothing and is left out, but there must be enough of the others."""
    pairs = zip(intervals, np.broadcast_to(truths, len(intervals)), strict=True)
    held = [interval[0] <= truth <= interval[1] for interval, truth in pairs if interval]
    print(f"{what}: {sum(held)} of {len(held)}, {np.mean(held):.1%}")
    assert len(held) >= len(intervals) / 3 and np.mean(held) >= 0.92, what


def drawn_crossing(random, shape, step, grid, errors, target, level):
    levels = level + step * (np.array(grid) - random.random())
    return drawn_curve(random, shape.rate, levels, errors, int(300 * errors / target)).crossing(target)


@pytest.mark.parametrize("name", SHAPES)
def test_the_required_level(name):
    shape, random = SHAPES[name], np.random.default_rng(0)
    cases = [shape.draw_target(random) for _ in range(200)]
    for step, grid, errors in itertools.product(shape.steps, GRIDS, (50, 5000)):
        found = [drawn_crossing(random, shape, step, grid, errors, *case).interval_db for case in cases]
        require_coverage(f"{name}, {step} dB, {grid}, {errors} errors", found, [level for _, level in cases])


@pytest.mark.parametrize("names", [("awgn", "awgn"), ("awgn", "awgn floor"), ("coded fer", "coded floor")])
def test_a_gain(names):
    shapes, random, target = [SHAPES[name] for name in names], np.random.default_rng(0), 2e-3
    levels = [brentq(lambda level, rate=shape.rate: rate(level) - target, -10, 60) for shape in shapes]
    for step, errors in itertools.product(shapes[0].steps, (50, 5000)):
        found = []
        for _ in range(200):
            own, other = (
                drawn_crossing(random, shape, step, GRIDS[0], errors, target, level)
                for shape, level in zip(shapes, levels, strict=True)
            )
            found.append(own.gain_interval_over(other))
        require_coverage(f"gain of {names}, {step} dB, {errors} errors", found, levels[1] - levels[0])


@pytest.mark.parametrize("name", ["awgn", "rayleigh", "coded fer", "coded floor"])
def test_the_required_level_of_a_run_that_adds_a_point(name):
    shape, random, found, truths = SHAPES[name], np.random.default_rng(0), [], []
    for seed in range(150):
        target, level = shape.draw_target(random)
        levels = level + shape.steps[1] * (np.arange(-1, 3) - random.random())
        options = split_options(
            min_errors=100, max_bits=1000 / target, target_ber=target, seed=seed, workers=1
        )
        (curve,) = simulate([drawn_sweep(shape.rate, levels, int(100 / target))], *options)
        found.append(curve.crossing(target).interval_db)
        truths.append(level)
    require_coverage(f"{name} with an added point", found, truths)


def faded_errors(random, groups, events, deep_share, size):
    """Wrong bits (6 users, groups). A deep fade leaves all users guessing; any other event spoils a few."""
    wrong, struck = np.zeros((6, groups), int), random.binomial(groups, events / groups)
    deep = random.binomial(struck, deep_share)
    wrong[:, :deep] = random.binomial(size, 0.5, (6, deep))
    wrong[random.integers(6, size=struck - deep), np.arange(deep, struck)] = max(size // 8, 1)
    return wrong


def plain_point(bits, size):
    squared, own = (bits.sum(axis=0) ** 2).sum(), tuple(bits.sum(axis=1))
    return sd.BerPoint(
        0, bits.sum(), size * bits.size, (bits > 0).sum(), bits.size, bits.shape[1], squared, own, 0
    )


def coded_point(bits, symbols, size, **known):
    """The point for each frame's wrong bits and wrong symbols, of `size` each."""
    changes = {"symbol_errors": symbols.sum(), "symbols": size * bits.size, "blocks": size * bits.shape[1]}
    return sd.CodedPoint(
        **vars(plain_point(bits, size)) | changes | known,
        frame_errors=(bits > 0).sum(),
        frames=bits.size,
        squared_frame_errors=((bits > 0).sum(axis=0) ** 2).sum(),
        squared_symbol_errors=(symbols.sum(axis=0) ** 2).sum(),
        user_frame_errors=tuple((bits > 0).sum(axis=1)),
    )


@pytest.mark.parametrize("coded", [False, True])
@pytest.mark.parametrize("deep_share", [0, 0.02, 0.1, 0.5, 1])
def test_the_rates_and_each_users_limit(coded, deep_share):
    random, groups, size = np.random.default_rng(0), 500, 64 if coded else 2
    for events in (0.5, 2, 2.5, 3.5, 5, 10, 20, 100):
        deep, single = events / groups * np.array([deep_share, (1 - deep_share) / 6])
        ber, failures = deep / 2 + single * max(size // 8, 1) / size, deep * (1 - 0.5**size) + single
        truths = {"ber": ber, "ser": ber, "fer": failures} if coded else {"ber": ber, "ser": failures}
        runs = [faded_errors(random, groups, events, deep_share, size) for _ in range(400)]
        points = [coded_point(wrong, wrong, size) if coded else plain_point(wrong, size) for wrong in runs]
        for metric, truth in truths.items():
            what = f"{'coded' if coded else 'plain'} {metric}, {events} events, {deep_share} deep"
            require_coverage(what, [point.interval_of(metric) for point in points], truth)
            if metric != "ser":
                own = [point.user_rates(metric)[0] for point in points]
                require_coverage(
                    f"user, {what}", [(0, 1 if each.value else each.high()) for each in own], truth
                )


@pytest.mark.parametrize("coded", [False, True])
@pytest.mark.parametrize("shares", [(1,) * 6, (1, 0.8, 0.8, 0.3, 0.01, 0), (1,) * 24])
def test_the_worst_user(coded, shares):
    """Users fail alone, or all in one fade. A wrong symbol has 2 wrong bits, and a wrong frame 2 or 32."""
    random, groups, size = np.random.default_rng(0), 400, 64 if coded else 2
    for events, together in itertools.product((1, 4, 15, 100), (False, True)):
        chances, points = np.array(shares)[:, None] * events / groups, []
        for _ in range(150):
            failed = random.random((1 if together else len(shares), groups)) < chances
            bits = failed * (np.where(random.random(failed.shape) < 0.1, 32, 2) if coded else 2)
            squares = {"user_squared_bit_errors": tuple((bits**2).sum(axis=1))}
            points.append(coded_point(bits, bits, size, **squares) if coded else plain_point(bits, size))
        truths = (
            {"fer": events / groups, "ber": events / groups * 5 / 64} if coded else {"ber": events / groups}
        )
        for metric, truth in truths.items():
            what = f"worst of {len(shares)} users' {metric}, {events} events, together: {together}"
            require_coverage(what, [point.worst_user_interval(metric) for point in points], truth)


@pytest.mark.parametrize("powers", [(0,) * 6, (0, 0, 0.2, 0.2, 3, 3)])
def test_the_worst_user_by_importance_sampling(powers):
    """Six BPSK users have a resource each, so each one's rate is known."""
    channel, level, points = Channel(path_loss_db=[max(powers) - each for each in powers]), 14, []
    users = sd.Codebook(np.eye(6)[..., None] * [1, -1])
    link = WeightedExperiment(ScmaLink(users, channel, Receiver("mpa", 1))).piloted(level, 0)
    link.worst_user = True
    for seed in range(150):
        counts = link.count_chunks(level, seed, 0, [1500]).sum(axis=0).tolist()
        points.append(link.point(counts, ebn0_db=level, seconds=0))
    found = [each.worst_user_interval() for each in points if not each.is_thin("worst_user_ber")]
    require_coverage(f"worst user by importance sampling, {powers}", found, bpsk(level - max(powers)))


@pytest.mark.filterwarnings("ignore:.*the plain count stands")
@pytest.mark.parametrize("errors", [3, 10])
def test_a_point_that_may_go_on_by_importance_sampling(errors, monkeypatch):
    """With 10 errors expected, chance decides which of the two estimates is shown."""
    link, level, points = ScmaLink(BPSK, Channel(), Receiver("mpa", 1)), 6, []
    weighted = WeightedExperiment(link).piloted(level, 0)
    monkeypatch.setattr(
        weighted, "prepared", lambda *_: weighted
    )  # The pilot run would take most of the time.
    sweep = Sweep("BPSK", [Trial(UncodedExperiment(link), level, weighted=weighted)], {})
    for seed in range(150):
        options = split_options(max_bits=errors / bpsk(level), seed=seed, workers=1)
        points += simulate([sweep], *options)[0].ber
    assert any(each.sampling == "importance" for each in points)
    require_coverage(f"auto, {errors} errors", [each.interval for each in points], bpsk(level))


@pytest.mark.parametrize(
    ("channel", "level", "truth"), [("awgn", 14, bpsk(14)), ("rayleigh-uplink", 60, rayleigh(60))]
)
def test_importance_sampling(channel, level, truth):
    link, points = WeightedExperiment(ScmaLink(BPSK, Channel(channel), Receiver("mpa", 1))), []
    for seed in range(400):
        if seed % 40 == 0:  # The pilot run takes most of the time, so several runs share one.
            link = link.piloted(level, seed)
        counts = link.count_chunks(level, seed, 0, [link.units_per_chunk]).sum(axis=0).tolist()
        points.append(link.point(counts, ebn0_db=level, seconds=0))
    require_coverage(
        f"importance sampling, {channel}", [each.interval for each in points if each.trusted], truth
    )


@pytest.mark.parametrize(
    ("channel", "level", "fade_blocks"),
    [("flat-downlink", 20, 40), ("flat-uplink", 20, 40), ("flat-downlink", 14, 8), ("awgn", 5.5, 1)],
)
def test_a_real_coded_link_from_runs_without_errors_to_runs_with_many(channel, level, fade_blocks):
    """Each run draws from one long list of transmissions, whose rates are therefore the truth."""
    coding = Coding(sd.load_code("nr:40/80"), fade_blocks=fade_blocks)
    link = CodedExperiment(ScmaLink(sd.load("huang"), Channel(channel), Receiver("mpa", 5)), coding)
    _, bits, symbols, *_ = link.transmit(level, 10_000, chunk_streams(0, level, 0))
    truth, random = coded_point(bits, symbols, 40), np.random.default_rng(0)
    for events in (1, 2.2, 3.5, 10, 30):
        runs = random.integers(10_000, size=(300, round(events / bits.any(axis=0).mean())))
        known = {"independent_parts": 40 // coding.fade_blocks}
        points = [coded_point(bits[:, run], symbols[:, run], 40, **known) for run in runs]
        for metric in truth.metrics:
            intervals = [each.interval_of(metric) for each in points]
            require_coverage(f"{channel}, {metric}, {events} events", intervals, truth.rate_of(metric))


def test_bpsk_on_the_usual_grid():
    random = np.random.default_rng(0)
    for errors in (500, 50_000):
        curves = [drawn_curve(random, bpsk, range(0, 13, 2), errors) for _ in range(200)]
        require_coverage("BPSK at 1e-3", [curve.crossing(1e-3).interval_db for curve in curves], 6.790)


def test_a_real_codebook_on_the_usual_grid():
    options = {"union_bound": False, "workers": 1}
    truth = sd.evaluate("huang", [4.9, 5.1, 5.3], min_errors=1e5, seed=1000, **options).required_db(3e-2)
    curves = [sd.evaluate("huang", [2, 4, 6, 8], seed=seed, **options) for seed in range(40)]
    require_coverage(
        f"huang at 3e-2, {truth:.3f} dB", [each.required_interval_db(3e-2) for each in curves], truth
    )
