"""Scoring codebooks: metrics, simulated error rates, and the bounds beside them."""

import dataclasses
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Unpack, overload

from scmadesign.api.measuring import measure
from scmadesign.api.study import Study
from scmadesign.api.varying import Variation
from scmadesign.codebook import Codebook
from scmadesign.counts.curves import Curve, Curves
from scmadesign.counts.weighted_points import WeightedPoint
from scmadesign.errors import InputError, option, refuse_unless, warn
from scmadesign.formats.loading import CodebookSource, load, load_all
from scmadesign.geometry.closed_forms import closed_form_bound
from scmadesign.geometry.metrics import Metrics
from scmadesign.link.montecarlo import simulate
from scmadesign.link.options import ChannelOptions, LinkOptions
from scmadesign.link.run_options import RunOptions, decibel_list, split_options
from scmadesign.link.union import UnionBound, union_bounds
from scmadesign.scenario import describe_channel

# A threshold is found on some 2^18 blocks, so fewer samples than this at least double its variance.
_SAMPLES_FOR_THRESHOLD = 2**18
_OF_A_LONG_RUN = ("time_limit", "workers", "executor", "checkpoint", "resume")


@dataclass(frozen=True, kw_only=True)
class Evaluation(Curve):
    """What `evaluate` found for one codebook: a `Curve` of error rates, with the codebook's figures of merit.

    codebook, metrics: the `Codebook` that was evaluated, and its `Metrics`.
    bound: an upper bound on the minimum Euclidean distance (MED) of any codebook of this size.
    """

    codebook: Codebook
    metrics: Metrics
    bound: float

    @property
    def med(self) -> float | None:
        """The exact MED, or None if it was too costly to find; `metrics` then has its proved limits."""
        return self.metrics.med

    @property
    def bound_gap(self) -> float | None:
        """How far the exact MED lies below `bound`."""
        return None if self.med is None else self.bound - self.med

    def to_dict(self) -> dict[str, Any]:
        """The evaluation as JSON values."""
        shape = {key: getattr(self.codebook, key) for key in ("users", "resources", "size", "sizes")}
        bound = {"bound": self.bound, "bound_gap": self.bound_gap}
        return {"name": self.name, **shape, **dataclasses.asdict(self.metrics), **bound, **super().to_dict()}


class KeywordGroups(LinkOptions, RunOptions, total=False):
    """The keywords of the link and of the run."""


class EvaluateOptions(KeywordGroups, total=False):
    """The keywords of `evaluate`."""

    esn0_db: float | Iterable[float] | None
    rate: float | None
    sum_rate: bool
    sampling: str
    union_bound: bool | None
    analytic: str | None


@overload
def evaluate(
    codebooks: CodebookSource,
    ebn0_db: float | Iterable[float] | None = ...,
    **options: Unpack[EvaluateOptions],
) -> Evaluation: ...
@overload
def evaluate(
    codebooks: list[Any] | tuple[CodebookSource, ...],
    ebn0_db: float | Iterable[float] | None = ...,
    **options: Unpack[EvaluateOptions],
) -> list[Evaluation]: ...
@overload
def evaluate(
    codebooks: CodebookSource | Sequence[CodebookSource],
    ebn0_db: float | Iterable[float] | None = ...,
    *,
    vary: Mapping[str, Any] | None = ...,
    baselines: bool = ...,
    **options: Unpack[EvaluateOptions],
) -> Any: ...
def evaluate(
    codebooks: CodebookSource | Sequence[CodebookSource],
    ebn0_db: float | Iterable[float] | None = None,
    *,
    esn0_db: float | Iterable[float] | None = None,
    rate: float | None = None,
    sum_rate: bool = False,
    sampling: str = "auto",
    union_bound: bool | None = None,
    analytic: str | None = None,
    vary: Mapping[str, Any] | None = None,
    baselines: bool = False,
    **options: Unpack[KeywordGroups],
) -> Evaluation | list[Evaluation]:
    """Measure one or several codebooks, and simulate their error rates on the same random numbers.

    The result is an `Evaluation`, or a list of them for a list of codebooks. A point is the simulation at one
    Eb/N0. Ctrl-C raises `Interrupted`, which holds the result so far.

    codebooks: one codebook or a list. Each is a catalogue name, a file, a `Codebook` or a `Design`. A file's
        curve is named after the file.
    ebn0_db, esn0_db: the points in dB, as the energy of an information bit, or of one user's codeword, over
        the noise power. The default is a range of Eb/N0 that suits the link. With an empty list, the result
        has only the figures of merit, and the options of a simulation are refused.
    channel: a channel's name, or a `Channel`. Each field of that class, such as `antennas` or `csi_error`, is
        a keyword too. Your own channel is an array or a file with samples of the gains, whose axes
        `channel_layout` may name; a function `draw(count, random)` that returns such samples; or a
        `Waveform`.
    detector, iterations: `mpa` (the message passing algorithm), `max-log` or `epa` (expectation propagation),
        with its number of iterations (15 by default); or `ml`, joint maximum likelihood. The default, `auto`,
        is `ml` for the whole run if any codebook's graph has short cycles and `ml` is cheap for all, and
        otherwise `mpa`. Your own detector is a function with the arguments of `detect`, which returns a
        `Detection` or extrinsic log-likelihood ratios.
    code: the channel code that each user applies. It is anything that `load_code` takes, with the keywords
        `lifting` and `transpose_code`, or any object that fits `Code`. Each point is then a `CodedPoint`.
    decoder_iterations, outer_iterations, fade_blocks: with a code, the most iterations of the decoder (20 by
        default), how many times the detector and the decoder run in turn (1), and for how many blocks the
        channel stays the same (1).
    rate: a code rate. The result then has `threshold_db`, the Eb/N0 at which the weakest user's mutual
        information reaches that rate, and a `Threshold` with the details. Without a code, no errors are
        counted.
    sum_rate: whether to estimate the mutual information between all users' codewords and the received signal.
        The result's `sum_rate` then has a `SumRate` for each point. Without a code, no errors are counted.
    worst_user: whether the stopping rule, a target, the gains and the pictures refer to the worst user's
        error rate, in place of the mean over users.
    sampling: `plain` is ordinary Monte Carlo simulation. `importance` sampling reaches very small error rates
        on an uncoded link, and makes each point a `WeightedPoint`. `auto` begins plainly, and unless
        `max_bits` is given it continues by importance sampling at the points that found too few errors.
    union_bound: whether each point's `extras` get the union bounds `ber_bound` and `ser_bound`. By default
        they do where the bounds are quick to compute.
    analytic: `integral` or `chebyshev` adds `ber_analytic`, Yu et al.'s estimate for Rayleigh fading.
    vary: one option of the link, or one field of a waveform, with several values, such as `{"iterations": [1,
        2, 3]}`. If the values are numbers, and there is one Eb/N0 and no `rate`, they become the `axis` of
        each codebook's curve. Otherwise the result is a list, with a curve for each codebook and value.
    baselines: whether to add two curves to the end of the result, which is then a list. In `single user`,
        each user of the first codebook sends alone. In `orthogonal`, no resource is shared, and each carries
        QAM at the same rate and energy. Both are detected exactly.
    options: the keywords of the run. A point ends when it has `min_errors` wrong bits (or frames, with a
        code) and any `precision` that you ask for, or else after `max_bits` bits. `target_ber`, `target_ser`
        or `target_fer` adds a point where a curve meets that rate. The seconds of `time_limit` are shared
        among the points, and a warning names those that it cuts short. `seed` sets the random numbers.
        `workers` and `executor` say where the work runs, `checkpoint` and `resume` keep and continue it, and
        `progress` is a function that receives a `Progress`.

    >>> result = evaluate("huang", ebn0_db=[8])
    >>> round(result.med, 4), round(result.ber[0].ber, 3)
    (1.2972, 0.002)
    >>> evaluate("huang", [0], code="nr:512/1024").ber[0].fer
    1.0
    """
    single = isinstance(codebooks, str) or not isinstance(codebooks, Sequence)
    loaded = load_all([codebooks] if single else codebooks)  # type: ignore[list-item]
    if sum_rate and rate is None and options.get("code") is None and "code" not in (vary or ()):
        options = _without_errors(options, vary or {})
    variation = Variation(vary, options)
    scenario, others = variation.scenarios[0], variation.others
    sampling = "plain" if sampling == "auto" and others.get("max_bits") is not None else sampling
    study = Study(scenario, *_axis(ebn0_db, esn0_db), rate, sampling, union_bound, analytic, sum_rate)
    rule, run = split_options(study.usual_rule, **others)
    _refuse_idle_options(study, others)
    rows, measured = variation.sweeps(study, loaded, run, baselines), []
    single = single and not baselines and (vary is None or variation.is_axis(study))
    for number, codebook in enumerate(loaded):
        run.report("measuring", number / len(loaded), codebook.name)
        measured += [(codebook, measure(codebook))] * len(rows[number])

    def finish(curves: list[Curve]) -> Evaluation | list[Evaluation]:
        results = [
            Evaluation(**vars(curve), codebook=each, metrics=metrics, bound=closed_form_bound(each))
            for curve, (each, metrics) in zip(curves, measured, strict=False)
        ]
        return results[0] if single else Curves([*results, *curves[len(results) :]])

    result = simulate([sweep for row in rows for sweep in row], rule, run, finish)
    for curve in [result] if single else result:
        _warn_of_untrusted_points(curve)
        _warn_of_few_samples(curve)
    return result


def union_bound(
    codebook: CodebookSource, ebn0_db: float | Iterable[float], **channel: Unpack[ChannelOptions]
) -> list[UnionBound]:
    """Bound the bit and symbol error rates of joint maximum-likelihood detection, at each Eb/N0.

    The bounds are sums over all pairs of superimposed codewords: equations 32 and 33 of Huang et al.,
    averaged over the fading. There is no bound with `exclude_poorest` or `csi_error`, or for your own
    channel. The channels `flat` and `ofdm` have one only for up to six users with M = 4.

    channel: the keywords that describe the channel, as for `evaluate`.

    >>> f"{union_bound('huang', 16)[0].ber:.1e}"
    '3.3e-16'
    """
    model = describe_channel(channel, "to a simulation")
    return union_bounds(load(codebook), decibel_list("Eb/N0 in dB", ebn0_db), model)


def _refuse_idle_options(study: Study, run: Mapping[str, Any]) -> None:
    """Refuse the options that would do nothing, because nothing is simulated or no errors are counted."""
    if study.scenario.worst_user and run.get("target_ser") is not None:
        raise InputError(
            f"{option('worst_user')} applies to the BER and the FER, so the target cannot be a SER"
        )
    idle = {key: run.get(key) for key in ("min_errors", "max_bits", "precision")}
    if study.measures_only:
        where = "to a simulation, and you asked for the metrics alone"
        idle |= {"analytic": study.analytic, "union_bound": study.union_bound}
        idle |= {"sampling": study.sampling == "importance", "seed": run.get("seed") or None}
        refuse_unless(False, where, **idle, **{key: run.get(key) for key in _OF_A_LONG_RUN})
        study.scenario.refuse(where)
    elif study.rate and not study.sum_rate and (study.places == [] or not study.coding):
        refuse_unless(False, f"where errors are counted, and {option('rate')} alone counts none", **idle)


def _without_errors(options: Any, vary: Mapping[str, Any]) -> Any:
    """The keywords of a run for the sum rate alone, which is that of the exact detector."""
    unused = {
        key: key in vary or options.get(key) not in (None, "auto", "ml")
        for key in ("detector", "iterations", "min_errors")
    }
    refuse_unless(False, f"where errors are counted, and {option('sum_rate')} alone counts none", **unused)
    return options | {"detector": "ml"}


def _axis(ebn0_db: Any, esn0_db: Any) -> tuple[str, list[float] | None]:
    if esn0_db is None:
        return "ebn0_db", None if ebn0_db is None else decibel_list("Eb/N0 in dB", ebn0_db)
    if ebn0_db is not None:
        raise InputError(f"give {option('ebn0_db')} or {option('esn0_db')}, not both")
    return "esn0_db", decibel_list("Es/N0 in dB", esn0_db)


def _warn_of_few_samples(curve: Curve) -> None:
    samples = curve.settings.get("channel_samples", math.inf)
    reusing = [each for each in curve.ber if each.extras.get("sample_reuse")]
    places = curve.places_of(each for each in reusing if each.inflation > 3)
    limited = [f"the intervals at {places}, where more bits will help little"] if places else []
    if (curve.threshold or curve.sum_rate) and samples < _SAMPLES_FOR_THRESHOLD:
        limited.append(f"the accuracy that the {'threshold' if curve.threshold else 'sum rate'} can reach")
    if limited:
        note = f"the channel's samples, {samples:,} in all, are the limit on {', and on '.join(limited)}"
        warn(f"{curve.name}: {note}")


def _warn_of_untrusted_points(curve: Curve) -> None:
    weighted = [point for point in curve.ber if isinstance(point, WeightedPoint)]
    if places := curve.places_of(point for point in weighted if not point.trusted):
        least = min(point.effective_blocks for point in weighted)
        warn(
            f"{curve.name} at {places}: the effective sample size is only {least:.0f}, so the interval is "
            f"unreliable; raise {option('max_bits')}"
        )
