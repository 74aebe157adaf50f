"""The objective `ber`: its default Eb/N0, and which of the two union bounds serves a link."""

import math

from scmadesign.codebook import MAX_DECIBELS
from scmadesign.errors import require_number
from scmadesign.scenario import Scenario
from scmadesign.solvers.objectives.ber_objective import BerObjective
from scmadesign.solvers.objectives.channel_samples import has_deep_fades
from scmadesign.solvers.objectives.sampled_bound import RescoredBound, SampledBound
from scmadesign.solvers.objectives.sampling import MAX_WORK, block_work
from scmadesign.solvers.objectives.union_bound import UnionBoundObjective, sums_all_patterns
from scmadesign.solvers.problem import FREE, Problem


def make(problem: Problem, scenario: Scenario, ebn0_db: float | None = None) -> BerObjective:
    """Design for the bit error rate (BER) at one Eb/N0."""
    ebn0_db = _usual_ebn0_db(problem, scenario) if ebn0_db is None else ebn0_db
    require_number("Eb/N0 in dB", ebn0_db, least=-20, most=MAX_DECIBELS / 2)
    if not _has_closed_form(problem, scenario):
        return SampledBound(problem, scenario, ebn0_db)
    channel = scenario.channel
    is_large_downlink = problem.size > 4 and channel.direct_share < 0.5 and not channel.is_uplink
    if (
        is_large_downlink
        and not sums_all_patterns(problem.space(FREE))
        and block_work(problem.graph, problem.size, channel) <= MAX_WORK
    ):
        return RescoredBound(problem, scenario, ebn0_db, SampledBound(problem, scenario, ebn0_db))
    return UnionBoundObjective(problem, scenario, ebn0_db)


def _usual_ebn0_db(problem: Problem, scenario: Scenario) -> float:
    """20 dB in fading, and otherwise where the BER is near 1e-4, after the users' mean path loss."""
    channel = scenario.channel
    fades = has_deep_fades(channel, problem.graph) if channel.own else channel.is_fading
    # Each further bit of a codeword moves the waterfall by about 4 dB.
    unfaded = 10.0 + 4 * max(round(problem.mean_bits) - 2, 0)
    in_all = unfaded if not fades else 20.0 if channel.antennas == 1 else unfaded + 4
    loss = float((channel.path_amplitudes(problem.graph.users) ** -2).mean())
    return in_all + round(10 * math.log10(loss / channel.antennas))


def _has_closed_form(problem: Problem, scenario: Scenario) -> bool:
    """Whether a model's resources fade independently, the receiver knows the gains, and users count alike.

    The Rician uplink passes too. There the closed form is exact for the errors of one user, and approximate
    for those of several at once.
    """
    channel = scenario.channel
    if channel.own or channel.csi_error or channel.exclude_poorest:
        return False
    users_differ = scenario.worst_user or any(channel.path_loss_db or ())
    return not (users_differ or channel.is_correlated)
