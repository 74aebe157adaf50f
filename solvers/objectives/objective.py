"""What the methods need of an objective. A new one subclasses `Objective`, and is listed in `known`."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from scmadesign.codebook import Codebook
from scmadesign.errors import option, refuse_unless
from scmadesign.link.channels.channel import Channel
from scmadesign.scenario import Scenario
from scmadesign.solvers.comparison.merit import FigureOfMerit
from scmadesign.solvers.comparison.rivals import require_comparable
from scmadesign.solvers.finishing.for_link import LinkStage
from scmadesign.solvers.finishing.last_stage import Given, LastStage
from scmadesign.solvers.local.descent import Descent
from scmadesign.solvers.local.starts import Plan
from scmadesign.solvers.problem import FREE, Problem, Space, Structure
from scmadesign.solvers.state.design_state import DesignState


@dataclass(frozen=True)
class Objective:
    """A score to raise, and a way to raise it from a start. It travels to the workers, so it must pickle."""

    problem: Problem

    name: ClassVar[str]
    # What `shown` gives, for the line of progress.
    unit: ClassVar[str] = "cost"
    # Whether its best codebooks are often layered, symmetric or on a lattice, so that some starts should be.
    has_regular_optima: ClassVar[bool] = False
    # A codebook that scores no more than this is no result.
    useless_score: ClassVar[float] = -math.inf
    # The time limit of a search that is given no other end.
    usual_seconds: ClassVar[float] = 60.0
    # The last stage chooses among so many of the best starts.
    finalists: ClassVar[int] = 4
    # Whether the score may misjudge which of two good codebooks is better, so that a simulation must decide.
    is_score_rough: ClassVar[bool] = False

    @property
    def target(self) -> float:
        """The score at which nothing is left to gain."""
        return math.inf

    @property
    def keeps_ties(self) -> bool:
        """Whether the last stage chooses among codebooks that have the best score."""
        return False

    def last_stage(self, given: Given) -> LastStage:
        """What turns the method's best points into the result."""
        return LastStage(self.problem, given)

    def settings(self) -> dict[str, Any]:
        """The arguments of `optimize` that select this objective, as JSON values."""
        return {"objective": self.name}

    def structures(self, start: Structure | None) -> tuple[Structure, ...]:
        """The structures that take turns, given the narrowest one that holds the user's start."""
        return (FREE,)

    def check(self, space: Space) -> None:
        """Refuse a space in which the design cannot be done."""

    def check_rivals(self, rivals: Sequence[Codebook]) -> None:
        """Refuse the user's rivals, unless the last stage can compare the design with them."""
        where = f"to a design for a link: add {option('objective', 'ber')} or {option('objective', 'rate')}"
        refuse_unless(False, where, rivals=bool(rivals))

    @property
    def compile_ahead(self) -> Callable[[], None] | None:
        """A task for an idle worker as the run begins, which compiles kernels that the run needs later."""
        return None

    def prepared(self, state: DesignState) -> "Objective":
        """Do what is needed once, before the starts of a new or a resumed run. The run uses the result."""
        return self

    def improve(self, descent: Descent, plan: Plan, random: np.random.Generator) -> bool:
        """Move the descent's point to a local optimum. Return False once it cannot reach `plan.bar`."""
        raise NotImplementedError

    def score(self, space: Space, point: np.ndarray, med: float | None = None) -> float:
        """Higher is better. One point always has one score. `med` is the point's MED, where that is known."""
        raise NotImplementedError

    def rough_score(self, space: Space, point: np.ndarray) -> float:
        """The score from a small part of the work, to rank entries whose errors are too rare to count."""
        return self.score(space, point)

    def known_med(self, score: float) -> float | None:
        """The MED of a codebook with this score, if the score tells it."""
        return None

    def shown(self, score: float) -> float | None:
        """The objective in its usual unit, for the history."""
        return -score

    def figures(self, score: float) -> dict[str, Any]:
        """What the best score says: fields of the `Design`, or else entries of its `extras`."""
        return {}


@dataclass(frozen=True)
class LinkObjective(Objective):
    """An objective that is scored on a link."""

    scenario: Scenario

    @property
    def channel(self) -> Channel:
        return self.scenario.channel

    @property
    def merit(self) -> FigureOfMerit:
        """The simulated figure that the score stands in for."""
        raise NotImplementedError

    def last_stage(self, given: Given) -> LastStage:
        return LinkStage(self, given)

    def check_rivals(self, rivals: Sequence[Codebook]) -> None:
        require_comparable(rivals, self.problem, self.scenario)

    def settings(self) -> dict[str, Any]:
        """Without a code, the receiver's defaults go without saying, as the channel's always do."""
        plain = Scenario(Channel("awgn" if self.channel.own else self.channel.name))
        implied = plain.channel.settings() if self.scenario.coding else plain.settings()
        # The user's own detector is known by its answers for some fixed codebook.
        space = self.problem.space(FREE)
        link = self.scenario.settings(space.codebook(space.random(np.random.default_rng(0))))
        stated = {key: value for key, value in link.items() if value != implied.get(key) or key == "channel"}
        return super().settings() | {
            key: stated[key] for key in stated if key not in ("info_bits", "sent_bits")
        }
