"""The one Monte Carlo loop. Chunks count in order, so the result does not depend on how they were run."""

import collections
import functools
import itertools
import math
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, field, replace
from typing import Any

from scmadesign.counts.crossing import find_crossing
from scmadesign.counts.curves import Curve, Curves, Threshold, shown_metric
from scmadesign.counts.points import FOR_TARGET, BerPoint
from scmadesign.errors import option, refuse_unless, warn
from scmadesign.link.experiment import UNITS, Experiment
from scmadesign.link.run_options import StoppingRule
from scmadesign.runtime import clock
from scmadesign.runtime.checkpoint import read_checkpoint
from scmadesign.runtime.keeper import Keeper, Run, keep
from scmadesign.runtime.workers import Pool
from scmadesign.version import VERSION

# Long enough to hide a cluster's overhead, short enough for Ctrl-C.
_SECONDS_PER_TASK = 0.25
# A point without errors is taken to have come this far, when planning how much work to start.
_LEAST_SHARE = 0.002
# In a run's state, a point's counts by importance sampling lie under its own key with this ending.
_CONTINUED = " by importance sampling"


@dataclass(frozen=True)
class Trial:
    """One point to simulate. `extras` pass on to its `BerPoint`.

    weighted: the importance sampling by which the point goes on, if it runs out of bits and is still thin.
    """

    experiment: Experiment
    ebn0_db: float
    extras: Mapping[str, float] = field(default_factory=dict)
    weighted: Experiment | None = None

    def place(self, axis: str) -> float:
        """Where the point lies on a curve's axis."""
        return self.extras.get(axis, self.ebn0_db)


@dataclass(frozen=True)
class Sweep:
    """One curve to simulate. `settings`, JSON values, must name everything that decides its counts.

    threshold: finds the curve's `Threshold` on the run's workers, and calls its second argument as it goes.
    open_ended: the trials are a guess at the range, so the curve ends at the first that runs out of bits.
    trial_at: makes the trial for any place on the axis. A rule with a target needs it.
    sum_rates: further trials, whose points are the curve's `sum_rate`.
    """

    name: str
    trials: Sequence[Trial]
    settings: Mapping[str, Any]
    axis: str = "ebn0_db"
    threshold: Callable[[Pool, Callable[[str], None]], Threshold] | None = None
    open_ended: bool = False
    trial_at: Callable[[float], Trial] | None = None
    sum_rates: Sequence[Trial] = ()


def simulate(
    sweeps: Sequence[Sweep], rule: StoppingRule, run: Run, finish: Callable[[list[Curve]], Any] = Curves
) -> Any:
    """Simulate each point until the rule ends it, and return what `finish` makes of the curves.

    A run that is interrupted, or that loses its workers, carries the same for the counts so far.
    """
    if rule.target:
        for sweep in sweeps:
            _check_target(sweep, *rule.target)
    shared = rule.settings() | {"seed": run.seed}
    with keep(run, _identity(sweeps) | shared | _stored_labels(run)) as keeper:
        numbers = itertools.count(), itertools.count(sum(len(each.trials) for each in sweeps))
        tallies = [_Tally(index, sweep, numbers, rule, keeper.state) for index, sweep in enumerate(sweeps)]
        keeper.so_far = lambda reason: finish([each.curve(shared, reason) for each in tallies])
        with keeper.pool() as pool:
            try:
                with clock.within(rule.deadline - clock.now()):
                    while any(each.unfinished() for each in tallies):
                        _visit_points(tallies, pool, rule, keeper)
            except clock.OutOfTime:
                if clock.now() < rule.deadline:  # The limit is that of a design, which called this.
                    raise
                warn(
                    f"{option('time_limit')} ended the run, so these points are short of errors or missing: "
                    + "; ".join(part for each in tallies for part in each.unfinished())
                    + f". Add {option('resume', True)} to continue" * bool(run.checkpoint and keeper.state)
                )
                return keeper.so_far("time-limit")
        return keeper.so_far("finished")


class _Count:
    """The errors counted so far for one trial. The run's state keeps [chunks, seconds, counts] under `key`.

    done: how far the count has come towards the errors and the precision of its rule. At 1 it has them.
    spent: the share of the rule's `max_bits` that it has used.
    progress: the larger of those two, and at most 1.
    continued: the count of the same point by importance sampling, if the trial allows that.
    """

    def __init__(self, key: str, trial: Trial, rule: StoppingRule, state: dict[str, Any]) -> None:
        self.trial, self._key, self._rule, self._state = trial, key, rule, state
        self.done = self.spent = self.progress = 0.0
        if key in state:
            self._record(state[key])
        self.continued = None
        if trial.weighted:
            weighted = Trial(trial.weighted, trial.ebn0_db, trial.extras)
            self.continued = _Count(key + _CONTINUED, weighted, rule.continued, state)

    @property
    def is_short(self) -> bool:
        """Whether the rule asks for more work."""
        return self.done < 1 and self.spent < 1

    @property
    def is_firm(self) -> bool:
        """Whether there are counts, and they hold enough independent errors to be quoted."""
        return self.spent > 0 and not self.point().is_thin(self.trial.experiment.metric)

    def point(self) -> Any:
        """The point for the counts so far, of which there must be some."""
        _, seconds, counts = self._state[self._key]
        return self.trial.experiment.placed(counts, self.trial.ebn0_db, seconds, self.trial.extras)

    def advance(self, pool: Pool, seed: int) -> Iterator[None]:
        """Give chunks to the workers and add up their counts in order. Pause after each task."""
        chunks, seconds, counts = self._state.get(self._key, (0, 0.0, [0]))
        began, first_chunk, submitted, ebn0_db = time.perf_counter(), chunks, chunks, self.trial.ebn0_db
        experiment = self.trial.experiment.prepared(pool, ebn0_db, seed)
        # The chunks of a checkpoint may have had another length, so only the units that are left are cut up.
        left = -(-self._rule.max_bits // experiment.bits_per_unit) - int(counts[UNITS])
        per_chunk = experiment.units_per_chunk
        last_chunk = chunks + -(-left // per_chunk)
        running: collections.deque[Future] = collections.deque()
        while self.is_short:
            clock.check()
            # Work ahead no further than the errors so far suggest, since chunks past the end are thrown away.
            counted = counts[UNITS] / per_chunk
            expected = min(chunks + math.ceil(counted / max(self.done, _LEAST_SHARE) - counted), last_chunk)
            pace = (chunks - first_chunk) / (time.perf_counter() - began + 1e-9)
            length = max(int(min(pace * _SECONDS_PER_TASK, counted, (expected - chunks) / 4) / pool.width), 1)
            while left > 0 and len(running) < pool.width * (3 if submitted < expected else 1):
                sizes: list[int] = []
                while left > 0 and len(sizes) < length:
                    sizes.append(min(experiment.units_in(submitted + len(sizes)), left))
                    left -= sizes[-1]
                running.append(pool.submit(experiment.count_chunks, ebn0_db, seed, submitted, sizes))
                submitted += len(sizes)
            if not pool.finished([running[0]]):
                continue
            # Adding one chunk at a time rounds weighted sums alike, however the tasks grouped the chunks.
            for row in pool.result(running.popleft()).tolist():
                # A new point's counts, and those of an earlier release, have fewer columns than a row.
                chunks, counts = chunks + 1, list(map(sum, itertools.zip_longest(counts, row, fillvalue=0)))
                self._record([chunks, seconds + time.perf_counter() - began, counts])
                if not self.is_short:
                    break
            yield

    def _record(self, entry: list) -> None:
        self._state[self._key], counts, rule = entry, entry[2], self._rule
        self.spent = counts[UNITS] * self.trial.experiment.bits_per_unit / rule.max_bits
        share = self.trial.experiment.share_done(counts, rule.min_errors, rule.precision)
        # A rule that gives up allows an eighth of the bits for a start. After those, the count must advance
        # at a third of the pace that would just finish it within `max_bits`.
        self.done = 1.0 if rule.gives_up and share < (self.spent - 1 / 8) / 3 else share
        self.progress = min(max(self.done, self.spent), 1)


class _Tally:
    """The counts of one curve. In the run's state, its points and its sum rates lie under their `numbers`.

    A point added for a target lies under the curve's `index` and its place, so a resumed run may aim anew.
    """

    def __init__(self, index: int, sweep: Sweep, numbers: tuple, rule: StoppingRule, state: dict) -> None:
        self.sweep, self.threshold_key, self.must_aim = sweep, f"threshold {index}", bool(rule.target)
        self._index, self._rule, self._state = index, rule, state
        self.counts = [_Count(str(next(numbers[0])), each, rule, state) for each in sweep.trials]
        self.sum_rates = [_Count(str(next(numbers[1])), each, rule, state) for each in sweep.sum_rates]

    def unfinished(self) -> list[str]:
        """Name each piece of work that remains."""
        sweep = self.sweep
        places = ", ".join(f"{each.trial.place(sweep.axis):g}" for each in self.short_counts())
        parts = {
            f"the threshold of {sweep.name}": sweep.threshold and self.threshold_key not in self._state,
            f"{sweep.name} at {places}{' and beyond' * sweep.open_ended}": places,
            f"{sweep.name} near the target": self.must_aim,
        }
        return [words for words, remains in parts.items() if remains]

    def short_counts(self) -> list[_Count]:
        """The counts that the rule has not ended. An open-ended sweep has only its next one.

        When all have ended, it is the next point to go on by importance sampling. That gets harder as Eb/N0
        rises, so it is not tried beyond its first failure.
        """
        unmet, failed_at = [each for each in self.counts if each.done < 1], math.inf
        candidates = self.sum_rates + (unmet[:1] if self.sweep.open_ended else unmet)
        if short := [each for each in candidates if each.is_short]:
            return short
        for each in sorted(unmet, key=lambda each: each.trial.ebn0_db):
            if each.continued and each.trial.ebn0_db <= failed_at and not each.is_firm:
                if each.continued.is_short:
                    return [each.continued]
                if not each.continued.is_firm:
                    failed_at = each.trial.ebn0_db
        return []

    def aim(self) -> None:
        """Add a trial where the finished curve crosses the target, unless an interval already holds that."""
        sweep, points = self.sweep, self._points()
        assert self._rule.target and sweep.trial_at
        metric, rate = self._rule.target
        metric = shown_metric([Curve(sweep.name, points, sweep.settings)], metric)
        place = find_crossing(points, sweep.axis, rate, metric).place_db
        intervals = (point.interval_of(metric) for point in points if not point.is_thin(metric))
        if place is not None and not any(low <= rate <= high for low, high in intervals):
            place = round(place, 2) + 0.0
            if all(abs(place - point.position(sweep.axis)) > 1e-6 for point in points):
                added = sweep.trial_at(place)
                added = replace(added, extras={**added.extras, FOR_TARGET: 1.0})
                counts = [*self.counts, _Count(f"{self._index} at {place}", added, self._rule, self._state)]
                self.counts = sorted(counts, key=lambda each: each.trial.place(sweep.axis))
        self.must_aim = False

    def curve(self, shared: Mapping[str, Any], reason: str) -> Curve:
        """The curve so far. If the time limit cut it short, its settings say so."""
        sweep, points = self.sweep, self._points()
        settings = {**sweep.settings, **shared, "version": VERSION}
        if self._rule.target:
            settings[f"target_{self._rule.target[0]}"] = float(self._rule.target[1])
        if reason == "time-limit" and self.unfinished():
            settings["stop_reason"] = reason
        if any(point.sampling == "importance" for point in points):
            settings.setdefault("sampling", "auto")
        found = self._state.get(self.threshold_key)
        threshold = Threshold.from_dict(found, sweep.axis) if found else None
        rates = tuple(each.point() for each in self.sum_rates if each.spent)
        return Curve(sweep.name, points, settings, sweep.axis, threshold=threshold, sum_rate=rates)

    def _points(self) -> tuple[BerPoint, ...]:
        """The points so far. A firm estimate by importance sampling replaces a plain one that agrees."""
        points = []
        for count in (each for each in self.counts if each.spent):
            point, metric = count.point(), count.trial.experiment.metric
            weighted = count.continued.point() if count.continued and count.continued.is_firm else None
            if weighted and _agree(point, weighted, metric):
                point = replace(weighted, seconds=point.seconds + weighted.seconds)
            elif weighted:
                warn(
                    f"{self.sweep.name} at {count.trial.place(self.sweep.axis):g}: importance sampling gave "
                    f"{weighted.rate_of(metric):.2e}, which the plain count contradicts, so the plain count "
                    f"stands; raise {option('max_bits')} to settle it"
                )
            points.append(point)
        return tuple(points)


def _visit_points(tallies: Sequence[_Tally], pool: Pool, rule: StoppingRule, keeper: Keeper) -> None:
    """Go once through the unfinished points, and give each an equal share of the time that is left."""

    def report(stage: str, detail: str) -> None:
        shares = [each.progress for tally in tallies for each in tally.counts + tally.sum_rates]
        keeper.save_if_due()
        keeper.report(stage, sum(shares) / max(len(shares), 1), detail)

    waiting = sum(len(each.short_counts()) for each in tallies)
    for tally in tallies:
        sweep = tally.sweep
        if sweep.threshold and tally.threshold_key not in keeper.state:
            found = sweep.threshold(pool, functools.partial(report, f"rating {sweep.name}"))
            keeper.state[tally.threshold_key] = found.to_dict(sweep.axis)
        for count in tally.short_counts():
            until, waiting = clock.now() + (rule.deadline - clock.now()) / waiting, waiting - 1
            for _ in count.advance(pool, keeper.run.seed):
                words = count.trial.experiment.describe(count.point())
                report("simulating", f"{sweep.name} at {count.trial.place(sweep.axis):g}: {words}")
                if clock.now() > until:
                    break
            pool.cancel()
        if tally.must_aim and not tally.short_counts():
            tally.aim()


def _check_target(sweep: Sweep, metric: str, rate: float) -> None:
    given = {f"target_{metric}": rate}
    refuse_unless(bool(sweep.trials and sweep.trial_at), "to error rates against SNR or Eb/N0", **given)
    refuse_unless(
        metric != "fer" or sweep.trials[0].experiment.metric.endswith("fer"), "with a channel code", **given
    )


def _stored_labels(run: Run) -> dict[str, Any]:
    """The curves' names in the checkpoint. Names change no count, so a resumed run may use others."""
    stored = read_checkpoint(run.checkpoint)[0] if run.resume and run.checkpoint else {}
    return {key: stored[key] for key in ("curves", "codebook") if key in stored}


def _identity(sweeps: Sequence[Sweep]) -> dict[str, Any]:
    """What a resumed run must share with the first: each setting, as one value where all curves agree."""
    described = [
        {sweep.axis: [trial.place(sweep.axis) for trial in sweep.trials], **sweep.settings}
        for sweep in sweeps
    ]
    identity: dict[str, Any] = {"curves": [sweep.name for sweep in sweeps]}
    for key in dict.fromkeys(key for settings in described for key in settings):
        values = [settings.get(key) for settings in described]
        identity[key] = values[0] if all(value == values[0] for value in values) else values
    return identity


def _agree(one: BerPoint, other: BerPoint, metric: str) -> bool:
    """Whether the intervals of two estimates of one rate overlap."""
    lows, highs = zip(one.interval_of(metric), other.interval_of(metric), strict=True)
    return max(lows) <= min(highs)
