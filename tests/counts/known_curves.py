"""Error rates known in closed form, and counts drawn from them as a simulation would draw them."""

import functools
import math
from typing import NamedTuple

from scipy.optimize import brentq
from scipy.special import ndtr

import scmadesign as sd
from scmadesign.link.experiment import UncodedExperiment
from scmadesign.link.montecarlo import Sweep, Trial
from scmadesign.link.source import Source


def bpsk(level):
    return ndtr(-math.sqrt(2 * 10 ** (level / 10)))


def rayleigh(level, branches=1):
    mean = math.sqrt(1 / (1 + 10 ** (-level / 10)))
    terms = (math.comb(branches - 1 + k, k) * ((1 + mean) / 2) ** k for k in range(branches))
    return ((1 - mean) / 2) ** branches * sum(terms)


def waterfall(level):
    """The FER of a code of some 1,000 bits, by the normal approximation."""
    return ndtr((2.5 - level) / 0.3)


def interfered(level, power):
    """The level that is left beside interference which does not shrink with the noise."""
    return -10 * math.log10(10 ** (-level / 10) + power)


class Shape(NamedTuple):
    """A curve, the steps in dB from fine to very coarse, and the range of targets."""

    rate: object
    steps: tuple
    targets: tuple

    def draw_target(self, random):
        """A target and the level that truly meets it."""
        target = math.exp(random.uniform(*map(math.log, self.targets)))
        return target, brentq(lambda level: self.rate(level) - target, -10, 60)


SHAPES = {
    "awgn": Shape(bpsk, (0.5, 2, 4), (1e-5, 5e-2)),
    "rayleigh": Shape(rayleigh, (2, 5, 10), (1e-4, 0.1)),
    "diversity": Shape(lambda level: rayleigh(level, 4), (2, 5, 10), (1e-5, 3e-2)),
    "coded fer": Shape(waterfall, (0.1, 0.5, 1), (1e-3, 0.3)),
    "coded ber": Shape(
        lambda level: 0.15 * 10 ** (-level / 20) * waterfall(level), (0.1, 0.5, 1), (1e-5, 1e-2)
    ),
    "awgn floor": Shape(lambda level: bpsk(interfered(level, 0.12)), (2, 5, 10), (5e-5, 1e-2)),
    "fading floor": Shape(lambda level: rayleigh(interfered(level, 0.003), 2), (2, 5, 10), (1e-5, 1e-2)),
    "coded floor": Shape(
        lambda level: 0.99 * waterfall(level) + 10 ** min(-1.5 - level / 2, -2), (0.1, 0.5, 1), (3e-4, 0.1)
    ),
}


def drawn_point(random, level, rate, errors, most=10**9):
    """Independent bits, counted until so many are wrong or there are `most` of them."""
    bits = errors + int(random.negative_binomial(errors, rate)) if rate * most > errors / 2 else most + 1
    if bits > most:
        errors, bits = min(int(random.binomial(most, rate)), errors), most
    return sd.BerPoint(level, errors, bits, errors, bits, bits, errors, (errors,), 0.0)


def drawn_curve(random, rate, levels, errors, most=10**9):
    return sd.Curve(
        "drawn", tuple(drawn_point(random, each, rate(each), errors, most) for each in levels), {}
    )


class DrawnLink:
    """A link of one user whose bits are wrong independently, at a known rate."""

    source = Source([2])

    def __init__(self, rate, blocks_per_chunk):
        self.rate, self.blocks_per_chunk = rate, blocks_per_chunk


class Drawn(UncodedExperiment):
    def count_chunk(self, ebn0_db, units, streams):
        return [units, *[streams.noise.binomial(units, self.link.rate(ebn0_db))] * 4]


def drawn_sweep(rate, levels, bits_per_chunk):
    trial_at = functools.partial(Trial, Drawn(DrawnLink(rate, bits_per_chunk)))
    return Sweep("drawn", list(map(trial_at, levels)), {}, trial_at=trial_at)
