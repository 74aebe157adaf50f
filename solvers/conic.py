"""Calling SCS and Clarabel through cvxpy."""

import math
import warnings
from typing import TYPE_CHECKING, Any

from scmadesign.errors import ComputationError, TooLargeError

if TYPE_CHECKING:
    import cvxpy

# The largest side of a Hermitian matrix. Clarabel's memory grows with its fourth power.
MAX_SIDE = {"scs": 96, "clarabel": 40}
_SCS_INTERRUPTED = -5


def require_side(side: int, solver: str, alternative: str) -> None:
    """Refuse a semidefinite matrix too large for the solver."""
    if side > MAX_SIDE[solver]:
        advice = "--solver scs" if side <= MAX_SIDE["scs"] else alternative
        raise TooLargeError(
            f"the semidefinite matrix would have {side} rows and the limit for {solver} is "
            f"{MAX_SIDE[solver]}: use {advice}"
        )


def solve(problem: "cvxpy.Problem", solver: str, tolerance: float, seconds: float = math.inf) -> None:
    """Solve, from the last solution if there is one. Inexact answers pass: every caller checks its own."""
    import cvxpy as cp

    # At its default regularisation, Clarabel breaks down on half of the runs that near rank one.
    options: dict[str, Any] = {"static_regularization_constant": 1e-6, "accept_unknown": True}
    if solver == "scs":
        # SCS adapts its scale to about this on the half-steps; starting there spares the warm start.
        options = {"eps_abs": tolerance, "eps_rel": tolerance, "max_iters": 5000, "scale": 0.007}
    if math.isfinite(seconds):
        options["time_limit_secs" if solver == "scs" else "time_limit"] = max(seconds, 1e-3)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            data, chain, inverse = problem.get_problem_data(solver.upper(), solver_opts=options)
            answer = chain.solve_via_data(problem, data, warm_start=True, solver_opts=options)
            # SCS takes Ctrl-C for itself, and cvxpy would report that as a failure.
            if solver == "scs" and answer["info"]["status_val"] == _SCS_INTERRUPTED:
                raise KeyboardInterrupt
            problem.unpack_results(answer, chain, inverse)
    except cp.SolverError:
        raise ComputationError(f"{solver} failed") from None
    if problem.status not in cp.settings.SOLUTION_PRESENT:
        raise ComputationError(f"{solver} ended with status {problem.status}")
