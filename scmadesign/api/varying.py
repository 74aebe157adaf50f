"""The curves of one run: each codebook and baseline, on each value of a varied option of the link."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from numbers import Real
from typing import Any

from scmadesign.api.baselines import orthogonal, single_user
from scmadesign.api.study import Study
from scmadesign.codebook import Codebook
from scmadesign.counts.coded_points import CodedPoint
from scmadesign.counts.curves import AXIS_LABELS
from scmadesign.counts.point_records import DERIVED_KEYS
from scmadesign.counts.tables import WAVEFORM_PREFIX, shared_settings
from scmadesign.errors import InputError, counted, listed, option, refuse_unless, require_choice, warn
from scmadesign.formats.results.comparing import differences
from scmadesign.geometry.metrics import short_cycles
from scmadesign.link.channels.own import OwnFading
from scmadesign.link.channels.waveform import is_waveform, parameters_of
from scmadesign.link.detectors.detector import Receiver
from scmadesign.link.detectors.ml import cost_over_mpa
from scmadesign.link.montecarlo import Sweep
from scmadesign.link.options import ChannelOptions, LinkOptions
from scmadesign.runtime.keeper import Run
from scmadesign.scenario import Scenario, split_link

# These options decide how a channel's samples are read.
_READING = ("channel", "channel_layout", "subcarriers", "antennas")
# A waveform's parameter keeps its prefix on a curve's axis if a point or a curve has a key of its name.
_RESULT_KEYS = {
    *(each.name for each in fields(CodedPoint)),
    *DERIVED_KEYS,
    *AXIS_LABELS,
    "name",
    "axis",
    "size",
}


class Variation:
    """The links for the `values` of the option `name`, and the `others` of the keywords.

    Where nothing is varied, there is one link and no value. A waveform's parameter goes by its `name` among
    the settings, which has a prefix, and by its own name on a curve's axis.
    """

    def __init__(self, vary: Mapping[str, Any] | None, options: Mapping[str, Any]) -> None:
        self.name, self.values = ("", []) if vary is None else _checked(vary, options)
        own = self.name.removeprefix(WAVEFORM_PREFIX)
        self._axis = self.name if own in _RESULT_KEYS else own
        if own == self.name:
            variants = [{**options, own: value} for value in self.values] or [dict(options)]
        else:
            waveforms = [replace(options["channel"], **{own: value}) for value in self.values]
            variants = [{**options, "channel": each} for each in waveforms]
        if self.name == "detector" and any(Receiver(value).iterates for value in self.values):
            variants = [
                each if Receiver(each["detector"]).iterates else each | {"iterations": None}
                for each in variants
            ]
        first, self.others = split_link(variants[0])
        # The user's gains are read once, unless the values change how they are read.
        is_shared = isinstance(first.channel.own, OwnFading) and self.name not in _READING
        loaded = dict.fromkeys(_READING) | {"channel": first.channel} if is_shared else {}
        self.scenarios = [first, *(split_link(each | loaded)[0] for each in variants[1:])]

    def is_axis(self, study: Study) -> bool:
        """Whether the values make the points of one curve, and not a curve each."""
        are_numbers = all(isinstance(value, Real) and not isinstance(value, bool) for value in self.values)
        return bool(self.values) and are_numbers and len(study.places or ()) == 1 and study.rate is None

    def sweeps(
        self, study: Study, codebooks: Sequence[Codebook], run: Run, baselines: bool
    ) -> list[list[Sweep]]:
        """Plan the curves of each codebook, and then those of each baseline."""
        refuse_unless(not study.measures_only, "to a simulation", vary=bool(self.values), baselines=baselines)
        columns = []
        # Only a default detector can differ from that of a checkpoint, and a varied one is no default.
        resumed = None if self.name == "detector" else run
        scenarios = [each.for_codebooks(codebooks, resumed) for each in self.scenarios]
        for scenario in scenarios:
            own = replace(study, scenario=scenario)
            sweeps = own.sweeps(codebooks, run)
            columns.append(
                sweeps + (_baseline_sweeps(own, codebooks[0], sweeps[0], run) if baselines else [])
            )
        settings = [column[0].settings for column in columns]
        if any(each in settings[:number] for number, each in enumerate(settings)):
            raise InputError(
                f"{option('vary')} has two values of {option(self._axis)} that give the same link"
            )
        if not study.measures_only:
            _warn_of_short_cycles(codebooks, scenarios)
        rows = zip(*columns, strict=True)
        return [[self._along_values(row)] if self.is_axis(study) else _told_apart(row) for row in rows]

    def _along_values(self, sweeps: Sequence[Sweep]) -> Sweep:
        trials, rates = [], []
        for sweep, value in zip(sweeps, map(float, self.values), strict=True):
            trials += [replace(each, extras={**each.extras, self._axis: value}) for each in sweep.trials]
            rates += [replace(each, extras={self._axis: value}) for each in sweep.sum_rates]
        settings = shared_settings([sweep.settings for sweep in sweeps])
        settings.pop(self.name, None)
        settings[sweeps[0].axis] = (sweeps[0].trials or sweeps[0].sum_rates)[0].place(sweeps[0].axis)
        if rates:
            settings["sum_rate_at"] = tuple(map(float, self.values))
        return Sweep(sweeps[0].name, trials, settings, self._axis, sum_rates=rates)


def _checked(vary: Any, options: Mapping[str, Any]) -> tuple[str, list[Any]]:
    if not isinstance(vary, Mapping) or len(vary) != 1:
        raise InputError(
            f"{option('vary')} takes one option with its values, as in {{'iterations': [1, 2, 3]}}"
        )
    [(name, given)] = vary.items()
    choices = [key for key in LinkOptions.__annotations__ if key != "worst_user"]
    if is_waveform(waveform := options.get("channel")):
        # A name that is both a field and an option of the detector or the code means the option.
        own = {WAVEFORM_PREFIX + key: key for key in parameters_of(waveform)}
        if f"{WAVEFORM_PREFIX}{name}" in own and (
            name in ChannelOptions.__annotations__ or name not in choices
        ):
            name = WAVEFORM_PREFIX + name
        if name not in (*own, *choices):
            raise InputError(
                f"{option('vary')} takes an option of the link, or a field of a dataclass waveform; "
                f"{name!r} is neither, and {type(waveform).__name__} has "
                + (", ".join(own.values()) or "no fields")
            )
        choices += own
    require_choice("option to vary", name, choices)
    if options.get(name) is not None:
        raise InputError(f"{option(name)} is both given and varied: leave its values to {option('vary')}")
    values = listed(f"value of {option(name)}", given)
    if any(value is None for value in values):
        raise InputError(f"{option('vary')} cannot take None as a value of {option(name)}")
    return name, values


def _warn_of_short_cycles(codebooks: Sequence[Codebook], scenarios: Sequence[Scenario]) -> None:
    """Point to the exact detector where message passing may fail, unless the run has it or it cannot run."""
    detectors = [each.receiver.detector for each in scenarios]
    if "ml" in detectors or not ("mpa" in detectors or "max-log" in detectors):
        return
    for each in codebooks:
        if (pairs := short_cycles(each.graph)) and math.isfinite(cost_over_mpa(each)):
            warn(
                f"{each.name or 'the codebook'} has {counted(pairs, 'short cycle')} (two users on the same "
                "two resources), where message passing can make many times the errors of "
                f"{option('detector', 'ml')}"
            )


def _baseline_sweeps(study: Study, codebook: Codebook, first: Sweep, run: Run) -> list[Sweep]:
    """Plan the baselines at the points of the `first` curve. With a code, each finds its own usual ones."""
    if waveform := study.scenario.channel.waveform:
        waveform.refuse(option("baselines"))
    # Importance sampling draws its own gains, and would take each edge for a resource of the channel.
    if study.scenario.channel.exclude_poorest or study.scenario.channel.is_correlated:
        if study.sampling == "importance":
            raise InputError(
                f"{option('baselines')} with {option('sampling', study.sampling)} needs resources that fade "
                f"independently, and no {option('exclude_poorest')}"
            )
        study = replace(study, sampling="plain")
    places = (
        study.places
        if study.coding or study.rate
        else [each.place(first.axis) for each in first.trials or first.sum_rates]
    )
    plain = replace(
        study, places=places, union_bound=False, analytic=None, es_bits=codebook.block_bits / codebook.users
    )
    exact = replace(study.scenario, receiver=Receiver("ml"))
    systems = filter(None, (make(codebook, exact) for make in (single_user, orthogonal)))
    return [replace(plain, scenario=scenario).sweeps([sent], run)[0] for sent, scenario in systems]


def _told_apart(sweeps: Sequence[Sweep]) -> list[Sweep]:
    """Name each curve after its value. A baseline that the option does not reach comes once."""
    settings = [sweep.settings for sweep in sweeps]
    if all(each == settings[0] for each in settings):
        return [sweeps[0]]
    return [
        replace(each, name=f"{each.name} ({mark})")
        for each, mark in zip(sweeps, differences(settings), strict=True)
    ]
