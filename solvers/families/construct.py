"""`construct`: a codebook from a structured family."""

import contextlib
import math
from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from scmadesign.codebook import Codebook, Provenance
from scmadesign.constructions.families import FAMILIES
from scmadesign.constructions.mothers import mother_distance
from scmadesign.errors import TooLargeError, option, refuse_unless, warn
from scmadesign.geometry import metrics
from scmadesign.graph import FactorGraph, read_only
from scmadesign.runtime import clock
from scmadesign.runtime.checkpoint import fingerprint
from scmadesign.runtime.files import PathLike
from scmadesign.runtime.history import HistoryStep
from scmadesign.runtime.keeper import Run
from scmadesign.runtime.progress import ProgressCallback
from scmadesign.solvers.families import effort
from scmadesign.solvers.families.parameter_search import ParameterMap
from scmadesign.solvers.families.request import Request
from scmadesign.solvers.families.stages import Stages
from scmadesign.solvers.state.checkpoints import keep_search, upgrade_checkpoint
from scmadesign.solvers.state.design_state import quick_med
from scmadesign.version import VERSION

# After Ctrl-C or the time limit, measuring the result may take this long, so that the run ends promptly.
_LAST_MEASUREMENT_SECONDS = 0.7


@dataclass(frozen=True, eq=False)
class Construction:
    """A constructed codebook, and its parts. All distances are at a mean codeword energy of 1.

    med: the exact minimum Euclidean distance (MED) between superimposed codewords. It is NaN, with a warning,
        where the codebook is too large to measure quickly.
    resource_distances: the minimum distance between the superimposed points of each of the K resources. It is
        None for a resource that no user occupies, and NaN where it was not measured.
    mother: the mother constellation, (N, M). `mother_distance` is the minimum distance between its columns.
    parameters: alpha and beta, or theta and rho, as given or found. It is empty for the other families.
    angles: in radians, (N, J). On its nth resource, user j is rotated by `angles[n, j]`.
    parameter_map: the value at each point of the parameter search, if there was one.
    stop_reason: `complete`, `time-limit`, `interrupted`, or `failed` if a worker was lost.
    seconds: how long the construction took.

    >>> built = construct("md-scma")
    >>> built.mother.shape, built.angles.shape, built.stop_reason
    ((2, 4), (2, 6), 'complete')
    """

    codebook: Codebook
    med: float
    seconds: float
    stop_reason: str
    resource_distances: tuple[float | None, ...]
    mother: np.ndarray
    mother_distance: float
    parameters: Mapping[str, float]
    rotation: str
    angles: np.ndarray
    parameter_map: ParameterMap | None

    @property
    def history(self) -> tuple[HistoryStep, ...]:
        """The construction's steps: every improvement in a stage that raises the MED, and the result."""
        return self.codebook.provenance.history


def construct(
    family: str,
    *,
    users: int | None = None,
    resources: int | None = None,
    size: int | None = None,
    degree: int | None = None,
    graph: FactorGraph | ArrayLike | PathLike | None = None,
    alpha: ArrayLike | None = None,
    beta: ArrayLike | None = None,
    theta: ArrayLike | None = None,
    rho: ArrayLike | None = None,
    search: bool = False,
    criterion: str | None = None,
    mother: ArrayLike | PathLike | None = None,
    rotation: str | None = None,
    angles: ArrayLike | PathLike | None = None,
    restarts: int | None = None,
    seed: int | None = None,
    time_limit: float | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    checkpoint: PathLike | None = None,
    resume: bool = False,
    progress: ProgressCallback | None = None,
) -> Construction:
    """Build a codebook of a structured family: X_j = V_j Delta_j A, as in equation 4 of Yu et al.

    Every user starts from one mother constellation A, with N rows and a column for each of the M codewords.
    User j's operator Delta_j rotates the rows and may reorder them, and V_j places them on the user's N
    resources. docs/constructions.md describes the families, and docs/papers.md names their sources.

    family: star-qam, md-scma, gam, gam-zero-papr, cm, lds-qpsk or one-bit; or custom, with `mother`, (N, M).
    users, resources, size, degree: J, K, M and N. They are 6, 4, 4 and 2 unless `graph` or `mother` differs.
    alpha, beta (star-qam), theta, rho (the gam families): a number, or a list to search. One that is left
        out takes its published value. Where there is none, or with `search`, its default grid is searched.
    criterion: what a search maximises. `med` is the minimum Euclidean distance (MED) between superimposed
        codewords, and star-qam's default. `mpd` is the minimum product distance, and the gam default.
        `distance` is the minimum distance within the mother constellation.
    rotation: how the users' angles are chosen. `latin` spaces them evenly, and `star` is star-qam's own
        choice. `scw` runs a gradient ascent on the MED, and `scp` one on the minimum distance between each
        resource's superimposed points.
    angles: (N, J), in radians. They are used as they are, or as the first start of `scp` or `scw`.
    restarts, seed: how many random starts each ascent makes, and their seed.
    time_limit: in seconds, for the search and the ascents together.
    workers, executor: so many local processes, or an executor, run the restarts in place of this process.

    An argument that would have no effect is refused. Ctrl-C raises `Interrupted` with the best result so
    far, and `resume` continues from `checkpoint` to the codebook of an uninterrupted run.

    >>> round(construct("star-qam", alpha=3, beta=1.6).med, 4)
    0.8994
    >>> construct("md-scma", rotation="scw", restarts=10).med > construct("md-scma").med
    True
    """
    sizes: dict[str, Any] = {"users": users, "resources": resources, "size": size, "degree": degree}
    stated: dict[str, Any] = {"alpha": alpha, "beta": beta, "theta": theta, "rho": rho, "mother": mother}
    stated |= {"search": search, "criterion": criterion, "rotation": rotation, "angles": angles}
    request = Request(
        family, graph=graph, restarts=restarts, seed=seed, time_limit=time_limit, **sizes, **stated
    )
    return build(
        request, workers=workers, executor=executor, checkpoint=checkpoint, resume=resume, progress=progress
    )


def build(
    request: Request, workers: int | None, executor: Executor | None = None, **how: Any
) -> Construction:
    """Carry out a request, and warn of a result that may disappoint. `how` has further fields of a `Run`."""
    refuse_unless(
        bool(request.ascents), "to the restarts of a gradient ascent", workers=workers, executor=executor
    )
    effort.require_feasible(request)
    counts = {stage: request.restarts or effort.default_restarts(request, stage) for stage in request.ascents}
    workers = 1 if workers is None and executor is None else workers
    run = Run(request.seed or 0, request.time_limit, workers, executor, **how)
    upgrade_checkpoint(run)
    with keep_search(run, _settings(request, counts, run.seed)) as keeper:
        keeper.carry_on(clock.now() - request.began)
        work = Stages(request, counts, keeper)
        keeper.so_far = lambda reason: _result(work, reason) if work.has_found_any else None
        # A worker process takes longer to start than most ascents take, so a single worker is a thread.
        with keeper.pool(processes=workers != 1) as pool:
            stop_reason = "complete" if work.advance(pool) else "time-limit"
        result = _result(work, stop_reason)
    if result.stop_reason == "time-limit" and not work.has_found_any:
        message = f"{option('time_limit')} ended the run before its first step: the codebook is not optimised"
        warn(message)
    elif math.isnan(result.med):
        limit = "here" if run.time_limit is None else "within the time limit"
        warn(f"the codebook is built, but too large to measure its exact MED {limit}")
    elif result.med == 0:
        remedy = f"{option('rotation', 'scw')} or {option('rotation', 'scp')}"
        remedy = f"more {option('restarts')}, or another family" if request.rotates else remedy
        warn(f"the MED is 0: some superimposed codewords coincide; try {remedy}")
    return result


def _settings(request: Request, restarts: Mapping[str, int], seed: int) -> dict[str, Any]:
    """The settings that a resumed run must share with its checkpoint. The time limit is not among them."""
    arrays = {**request.fixed, **request.grids, "graph": request.graph.matrix, "angles": request.angles}
    if request.family == "custom":
        arrays["mother"] = [arrays.pop("real"), arrays.pop("imag")]
    values = zip(arrays, map(np.asarray, arrays.values()), strict=True)
    return {
        "family": request.family,
        "M": request.size,
        **{name: each.item() if each.size == 1 else fingerprint(each) for name, each in values},
        "criterion": request.criterion,
        "rotation": request.rotation,
        "restarts": restarts,
        "seed": seed,
    }


def _result(run: Stages, stop_reason: str) -> Construction:
    request, keeper = run.request, run.keeper
    seconds = _LAST_MEASUREMENT_SECONDS + (0 if stop_reason == "interrupted" else max(keeper.seconds_left, 0))
    with clock.within(seconds):
        chosen, angles = run.mother_parameters(), run.angles()
        mother = request.mother(chosen)
        codebook, med = request.codebook(mother, angles), run.known_med()
        # These come first because they are the quicker, and are what `scp` has maximised.
        distances = _resource_distances(request, codebook, mother)
        if math.isnan(med) and effort.med_effort(request, mother) <= effort.MAX_EFFORT:
            med = quick_med(codebook, math.inf)
    history = [step for step in keeper.history if not math.isnan(step.med)]
    if keeper.history and keeper.history[-1].med != med and not math.isnan(med):
        history.append(replace(keeper.history[-1], seconds=keeper.seconds, med=med))

    parameters = {"size": request.size, "graph": request.graph.matrix.astype(int), "mother": chosen}
    parameters |= {"rotation": request.rotation, "angles": angles, "stop_reason": stop_reason}
    if request.grids:
        parameters |= {"grids": dict(request.grids), "criterion": request.criterion}
    if request.ascents:
        parameters |= {"restarts": run.restarts, "first_angles": request.angles}
    provenance = Provenance(
        citation=FAMILIES[request.family].citation,
        method=request.family,
        parameters=parameters,
        seed=keeper.run.seed if request.ascents else None,
        version=VERSION,
        history=tuple(history),
    )
    suffix = f"-{request.rotation}" if request.rotates else ""
    return Construction(
        codebook=Codebook(codebook.codewords, request.family + suffix, provenance),
        med=med,
        seconds=keeper.seconds,
        stop_reason=stop_reason,
        resource_distances=distances,
        mother=read_only(mother),
        mother_distance=mother_distance(mother),
        parameters={name: value for name, value in chosen.items() if isinstance(value, float)},
        rotation=request.rotation,
        angles=read_only(angles),
        parameter_map=run.parameter_map(),
    )


def _resource_distances(request: Request, codebook: Codebook, mother: np.ndarray) -> tuple[float | None, ...]:
    """Each resource's distance, or NaN for all where that would take too long."""
    if effort.resource_effort(request, mother) * codebook.resources <= effort.MAX_EFFORT:
        with contextlib.suppress(clock.OutOfTime, TooLargeError):
            return metrics.resource_distances(codebook)
    return (math.nan,) * codebook.resources
