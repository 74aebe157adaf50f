"""What `evaluate` is asked to simulate, and the sweeps of trials that answer it."""

import contextlib
import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from scmadesign.api.analytic_ber import analytic_ber
from scmadesign.codebook import Codebook
from scmadesign.errors import InputError, option, refuse_unless, require_choice, require_number
from scmadesign.link.chain import ScmaLink
from scmadesign.link.channels.channel import Channel
from scmadesign.link.coding.scheme import Coding
from scmadesign.link.detectors.detector import Receiver
from scmadesign.link.information import ThresholdSearch
from scmadesign.link.montecarlo import Sweep, Trial
from scmadesign.link.run_options import StoppingRule, decibel_list
from scmadesign.link.sum_rate import MAX_EBN0_DB, SumRateExperiment
from scmadesign.link.union import is_quick, union_bounds, worst_user_bounds
from scmadesign.runtime.checkpoint import fingerprint
from scmadesign.runtime.keeper import Run
from scmadesign.scenario import Scenario

SAMPLINGS = ("auto", "plain", "importance")
# 100 wrong frames give about 25%, and 5e7 bits hold that many at a FER of 1e-3 in frames of 512 bits.
CODED_RULE = StoppingRule(min_errors=100, max_bits=50_000_000)
IMPORTANCE_RULE = StoppingRule(min_errors=1, max_bits=100_000_000, precision=0.1)
# With n independent fades or bits in a frame, a code's waterfall is about this many dB / sqrt(n) wide.
_WATERFALL_DB = 64
_STEPS_DB = (0.1, 0.25, 0.5, 1, 2, 5)
_POINTS_IN_WATERFALL = 8
# Outer iterations or silent users can bring the waterfall this far below the threshold of a single pass.
_OUTER_GAIN_DB = 2
# A curve of sum rates starts here, where any codebook does about as well as Gaussian signals.
_SUM_RATE_FROM_DB = -10
_PLAIN_RAYLEIGH = Channel("rayleigh-uplink"), Channel("rayleigh-downlink")


@dataclass(frozen=True)
class Study:
    """The settings that decide a codebook's curve, apart from the stopping rule and the seed.

    axis, places: `ebn0_db` or `esn0_db`, and the points on it; None asks for a range that suits the link.
    rate: the code rate whose threshold is wanted. Without a code, no errors are then counted.
    sum_rate: whether the sum rate is wanted. Without a code, no errors are then counted.
    sampling: with `auto`, an uncoded point with too few errors goes on by importance sampling, if possible.
    es_bits: the mean bits of the codeword whose energy is Es, where that is another codebook's.
    """

    scenario: Scenario
    axis: str = "ebn0_db"
    places: list[float] | None = None
    rate: float | None = None
    sampling: str = "plain"
    union_bound: bool | None = None
    analytic: str | None = None
    sum_rate: bool = False
    es_bits: float | None = None

    def __post_init__(self) -> None:
        require_choice("sampling", self.sampling, SAMPLINGS)
        if self.rate is not None:
            require_number("the code rate", self.rate, above=0, below=1)
        if self.sum_rate and self.places == []:
            raise InputError(f"{option('sum_rate')} needs at least one point")
        if self.sampling == "importance" and not self.is_uncoded:
            other = "code" if self.coding else "rate" if self.rate else "sum_rate"
            raise InputError(
                f"{option('sampling', 'importance')} is for uncoded links: "
                f"leave it out, or leave out {option(other)}"
            )
        refuse_unless(
            self.is_uncoded, "to uncoded links", union_bound=self.union_bound, analytic=self.analytic
        )
        counts_errors = self.is_uncoded or self.coding is not None
        refuse_unless(counts_errors, "where errors are counted", worst_user=self.scenario.worst_user)
        if self.analytic is not None and self.scenario.channel not in _PLAIN_RAYLEIGH:
            raise InputError(
                "the analytic BER is for rayleigh-uplink or rayleigh-downlink with one antenna, "
                "and no other option of the channel"
            )

    @property
    def coding(self) -> Coding | None:
        """The link's channel code, if it has one."""
        return self.scenario.coding

    @property
    def is_uncoded(self) -> bool:
        """Whether bit errors are counted on a link without a channel code."""
        return self.coding is None and self.rate is None and not self.sum_rate

    @property
    def measures_only(self) -> bool:
        """Whether the metrics are all that is asked for."""
        return self.places == [] and self.rate is None

    @property
    def usual_rule(self) -> StoppingRule:
        """The stopping rule, where the user gives none."""
        if self.coding:
            return CODED_RULE
        return IMPORTANCE_RULE if self.sampling == "importance" else StoppingRule()

    def sweeps(self, codebooks: Sequence[Codebook], run: Run) -> list[Sweep]:
        """Plan a curve for each codebook, on common points. What cannot be simulated is refused here."""
        if self.measures_only:
            return [Sweep(each.name, [], self._settings(each)) for each in codebooks]
        names = [each.name for each in codebooks]
        links = [self.scenario.link(each) for each in codebooks]
        places = self._usual_places(links, names, run) if self.places is None else self.places
        sweeps = []
        for number, (name, codebook, link) in enumerate(zip(names, codebooks, links, strict=True)):
            run.report("planning", number / len(links), name)
            trials = self._trials(codebook, link, places) if self.coding or self.is_uncoded else []
            settings, threshold = self._settings(codebook), None
            if self.rate is not None:
                levels = {place: self._ebn0_db(place, link, self.rate) for place in places}
                threshold = functools.partial(ThresholdSearch(link, self.rate, run.seed, name).run, levels)
                settings |= {"rate": float(self.rate), "information_at": tuple(levels)}
            if rates := self._sum_rate_trials(codebook, link, places) if self.sum_rate else []:
                settings["sum_rate_at"] = tuple(places)
            open_ended = self.coding is not None and self.places is None
            trial_at = functools.partial(self._trial, codebook, link)
            sweeps.append(Sweep(name, trials, settings, self.axis, threshold, open_ended, trial_at, rates))
        return sweeps

    def _settings(self, codebook: Codebook) -> dict[str, Any]:
        # `auto` keeps the plain counts as they are, so each of the two resumes the other's checkpoint.
        sampling = {"sampling": self.sampling} if self.sampling == "importance" else {}
        return {"codewords": fingerprint(codebook.codewords)} | self.scenario.settings(codebook) | sampling

    def _link_rate(self, link: ScmaLink) -> float:
        """The information bits for each bit sent, by which the axis counts Eb."""
        return self.coding.rate(link.source.shared_bits) if self.coding else self.rate or 1.0

    def _ebn0_db(self, place: float, link: ScmaLink, rate: float) -> float:
        """The Eb/N0 of a code of this rate, at the noise power of a place on the axis."""
        per_place = (
            self._link_rate(link)
            if self.axis == "ebn0_db"
            else 1 / (self.es_bits or link.source.user_bits.mean())
        )
        return place + 10 * math.log10(per_place / rate)

    def _trial(self, codebook: Codebook, link: ScmaLink, place: float) -> Trial:
        return self._trials(codebook, link, [place])[0]

    def _trials(self, codebook: Codebook, link: ScmaLink, places: Sequence[float]) -> list[Trial]:
        levels = [self._ebn0_db(place, link, self._link_rate(link)) for place in places]
        extras = self._references(codebook, decibel_list("Eb/N0 in dB", levels))
        experiment, weighted = self.scenario.experiment(link, weighted=self.sampling == "importance"), None
        if self.sampling == "auto" and self.is_uncoded:
            with contextlib.suppress(InputError):  # The link does not allow importance sampling.
                weighted = self.scenario.experiment(link, weighted=True)
        return [
            Trial(experiment, level, extra | ({} if self.axis == "ebn0_db" else {self.axis: place}), weighted)
            for place, level, extra in zip(places, levels, extras, strict=True)
        ]

    def _sum_rate_trials(self, codebook: Codebook, link: ScmaLink, places: Sequence[float]) -> list[Trial]:
        experiment = SumRateExperiment(replace(self.scenario, receiver=Receiver("ml")).link(codebook))
        levels = [self._ebn0_db(place, link, 1.0) for place in places]
        require_number("the sum rate's Eb/N0 in dB", max(levels), most=MAX_EBN0_DB)
        return [
            Trial(experiment, level, {self.axis: place}) for place, level in zip(places, levels, strict=True)
        ]

    def _usual_places(self, links: Sequence[ScmaLink], names: Sequence[str], run: Run) -> list[float]:
        if self.coding is None:
            if self.rate is not None and not self.sum_rate:
                return []
            # Each further bit of a codeword moves the waterfall by about 4 dB.
            shift = 4 * max(max(link.bits_per_symbol for link in links) - 2, 0)
            deeper, below = self.sampling == "importance", _SUM_RATE_FROM_DB if self.sum_rate else 0
            # The range moves with the farthest user, whose errors outlast the others'.
            loss = max(self.scenario.channel.path_loss_db or [0])
            if self.scenario.channel.is_fading:
                return [level + 5.0 * round(loss / 5) for level in range(below, 31 + 10 * deeper, 5)]
            return [
                level + 2.0 * round(loss / 2) for level in range(below or shift, 13 + 2 * deeper + shift, 2)
            ]
        thresholds = []
        for number, (link, name) in enumerate(zip(links, names, strict=True)):
            run.report("finding the waterfall", number / len(links), name)
            if link.source.has_silence:  # A frame fails most easily when all the others send too.
                busy = replace(self.scenario, channel=replace(link.channel, activity=None, user_powers=None))
                link = busy.link(link.codebook)
            thresholds.append(ThresholdSearch(link, self._link_rate(link), run.seed, name).rough_db)
        independent = max(self.coding.code.sent_bits / self.coding.lasting_blocks(self.scenario.channel), 1)
        width = _WATERFALL_DB / math.sqrt(independent)
        step = min(_STEPS_DB, key=lambda step: abs(math.log(step * _POINTS_IN_WATERFALL / width)))
        first = (
            min(thresholds)
            - step
            - _OUTER_GAIN_DB * (self.coding.outer_iterations > 1 or self.scenario.channel.has_silent_users)
        )
        # Each curve ends by itself where errors run out, so the range can be generous.
        last = max(thresholds) + min(2 * width, 40) + 1
        return [
            round(step * count, 2) + 0.0 for count in range(math.floor(first / step), math.ceil(last / step))
        ]

    def _references(self, codebook: Codebook, levels: list[float]) -> list[dict[str, float]]:
        """The computed rates that stand beside each simulated point."""
        extras: list[dict[str, float]] = [{} for _ in levels]
        if not (levels and self.is_uncoded):
            return extras
        if self.union_bound or (self.union_bound is None and is_quick(codebook, self.scenario.channel)):
            link = codebook, levels, self.scenario.channel
            for extra, bound in zip(extras, union_bounds(*link), strict=True):
                extra |= {"ber_bound": bound.ber, "ser_bound": bound.ser}
            if self.scenario.worst_user:
                for extra, rate in zip(extras, worst_user_bounds(*link), strict=True):
                    extra["worst_user_ber_bound"] = rate
        if self.analytic is not None:
            for extra, rate in zip(extras, analytic_ber(codebook, levels, self.analytic), strict=True):
                extra["ber_analytic"] = float(rate)
        return extras
