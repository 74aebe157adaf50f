"""Running many starts on the workers, so that the run can be stopped and resumed at any time.

Tasks form one numbered sequence. Each is planned from the outcomes up to a fixed distance before it, and
outcomes count in order. So a seed and a number of starts give one result on any workers, and a run that the
clock ended equals the run with that many starts.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Future
from dataclasses import replace

from scmadesign.errors import warn
from scmadesign.runtime import clock
from scmadesign.runtime.checkpoint import fingerprint
from scmadesign.runtime.workers import Pool
from scmadesign.solvers.objectives.custom import ObjectiveFailure
from scmadesign.solvers.search.hopping import Hopping
from scmadesign.solvers.search.task import Outcome, Task
from scmadesign.solvers.state.candidate import Candidate
from scmadesign.solvers.state.design_state import DesignState

# Where a simulation chooses among ties, a search that has met the bound goes on until it has so many.
_FEWEST_TIES = 4
# A start that the deadline cuts short has at least so many seconds to hand in the point that it reached.
_LEAST_GRACE = 0.3
# Where searches take turns, the first turn is short, so that even a brief run gives each search a point. The
# later turns are long enough to keep the workers busy.
_FIRST_STARTS, _STARTS_A_TURN = 2, 16


class Multistart:
    """Runs the tasks that `hopping` plans, and enters their outcomes in `state`, from which it resumes.

    stage: the name of its steps in the history.
    """

    def __init__(self, task: Task, hopping: Hopping, state: DesignState, stage: str = "search") -> None:
        self.hopping, self.state, self._task, self.objective = hopping, state, task, hopping.objective
        self._stage, self._troubles = stage, set[str]()
        if "search" in state.saved:
            hopping.restore(state.saved["search"])
        self._enter(Outcome(next(iter(hopping.elite), None)))

    @property
    def has_met_bound(self) -> bool:
        """Whether the best score has reached the objective's target, and enough ties have been found."""
        hopping = self.hopping
        lacks_ties = hopping.done and self.objective.keeps_ties and len(hopping.ties) < _FEWEST_TIES
        return self.state.score >= self.objective.target and not lacks_ties

    def suggest(self, candidates: Iterable[Candidate]) -> None:
        """Plan a start at each of these points, unless it has had one."""
        for each in candidates:
            if (key := f"start at {fingerprint(each.point)}") not in self.state.memo:
                self.state.memo[key] = True
                self.hopping.suggest(each)

    def run(self, pool: Pool, last: float, report: Callable[[], None]) -> str:
        """Go on until `last` starts are done, and return the stop reason. Call `report` after each start."""
        hopping, keeper, running = self.hopping, self.state.keeper, dict[int, Future]()
        # If no start has ended by the deadline, the first may take half of the last stage's time to report.
        reserve = keeper.time_limit - keeper.seconds - clock.seconds_left()
        grace = max(reserve / 2 if math.isfinite(reserve) else 0.0, _LEAST_GRACE)
        while not self.has_met_bound:
            if hopping.done >= last:
                return "starts"
            if (left := clock.seconds_left()) <= (0 if hopping.elite or not running else -grace):
                return "time-limit"
            busy = [future for future in running.values() if not future.done()]
            for plan in hopping.plans() if left > 0 else ():
                if plan.number not in running and plan.number < last and len(busy) < 2 * pool.width:
                    running[plan.number] = pool.submit(self._task, plan, hopping.seed, left)
                    busy.append(running[plan.number])
            if not running[hopping.done].done():
                pool.finished(busy, 0.05)
                continue
            outcome = pool.result(running.pop(hopping.done))
            if not (outcome.cut_short and hopping.elite):
                self._enter(outcome)
            if outcome.cut_short:
                return "time-limit"
            hopping.admit(outcome.found)
            self.state.starts = hopping.done
            self.state.save(search=hopping.state())
            if outcome.trouble and str(outcome.trouble) not in self._troubles:
                self._troubles.add(str(outcome.trouble))
                kept = "; keeping the best codebook so far" * bool(self.state.best)
                warn(f"start {hopping.done}: {outcome.trouble}{kept}")
            if isinstance(outcome.trouble, ObjectiveFailure):
                return "objective-failed"
            report()
        return "bound"

    def _enter(self, outcome: Outcome) -> None:
        """Make the outcome's point the result if it is the best so far, and add its steps to the history."""
        state, keeper, found = self.state, self.state.keeper, outcome.found
        if found and found.score > state.score:
            state.choose(found.codebook, found.score, self.objective.known_med(found.score))
            keeper.history += [replace(step, seconds=keeper.seconds) for step in outcome.steps]
            if not outcome.steps:
                keeper.record(self._stage, state.med, objective=self.objective.shown(found.score))


def take_turns(
    searches: Sequence[Multistart], last: float, pool: Pool, report: Callable[[], None], shares: bool = False
) -> bool:
    """Run `last` starts of each search, visiting the list forwards and then backwards, until the deadline.

    shares: whether the best point of a search becomes a start of both its neighbours in the list.
    Return whether all the searches ended in time.
    """
    order, until = list(enumerate(searches)), min(_FIRST_STARTS, last)
    while not all(each.hopping.done >= last or each.has_met_bound for each in searches):
        for number, search in order:
            if search.hopping.done < until:
                neighbours = *searches[max(number - 1, 0) : number], *searches[number + 1 : number + 2]
                search.suggest(best for each in neighbours if shares for best in each.hopping.elite[:1])
                if search.run(pool, until, report) == "time-limit":
                    return False
        order, until = order[::-1], min(until + _STARTS_A_TURN, last)
    return True
