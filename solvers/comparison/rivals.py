"""The codebooks that a design for a link is compared with, and the public ones that the catalogue lacks."""

from collections.abc import Sequence
from typing import NamedTuple

from scmadesign.codebook import Codebook, sizes_text
from scmadesign.codebooks.catalogue import catalogue, load_entry
from scmadesign.errors import InputError
from scmadesign.link.channels.channel import Channel
from scmadesign.scenario import Scenario
from scmadesign.solvers.comparison.user_order import reordered
from scmadesign.solvers.problem import Problem
from scmadesign.solvers.state.candidate import Scored

_AWGN, _DOWNLINK, _UPLINK = "in Gaussian noise", "in the Rayleigh downlink", "in the Rayleigh uplink"
_NEAR_AND_FAR = "in a downlink with path loss"
# For a size and a kind of link, a file of Luo et al. that beats every published codebook in the catalogue.
_STRONGER = {
    ((6, 4, 4), _NEAR_AND_FAR): "lambda=150%.mat",
    ((6, 4, 8), _AWGN): "LP-SCMA/F4_6_M8/LPCB_A84.mat",
    ((6, 4, 8), _UPLINK): "SSD_SCMA/PCB3.mat",
    ((6, 4, 16), _AWGN): "LPCB_M164.mat",
    ((6, 4, 16), _DOWNLINK): "LP-SCMA/F4_6_M16/CODEBOOK_GAM16.mat",
    ((10, 5, 4), _AWGN): "LPCB_A42.mat",
    ((10, 5, 4), _DOWNLINK): "LP-SCMA/F5_10_M4/CAI_M4F5x10.mat",
    ((10, 5, 4), _UPLINK): "LP-SCMA/F5_10_M4/HUAWEI_M4F5x10.mat",
}


class Entries(NamedTuple):
    """The catalogue's entries of a problem's size. The last two lists may overlap with the first."""

    allowed: list[Scored]
    others: list[Scored]
    published: list[Scored]


def catalogue_entries(problem: Problem) -> Entries:
    """Sort the entries into those that the problem allows as a result, the others, and the published ones."""
    entries, shape = Entries([], [], []), (problem.graph.resources, sorted(problem.sizes))
    # Our own designs come first, since they are the likeliest to matter if the time runs out.
    for entry in sorted(catalogue(), key=lambda each: each.is_published):
        if (entry.resources, sorted(entry.sizes)) == shape:
            scored = Scored(placed(load_entry(entry.name), problem))
            (entries.allowed if problem.holding(scored.codebook) else entries.others).append(scored)
            entries.published.extend([scored] * entry.is_published)
    return entries


def require_comparable(rivals: Sequence[Codebook], problem: Problem, scenario: Scenario) -> None:
    """Refuse, before any work, a rival of another size, or one that the link cannot carry."""
    for rival in rivals:
        own, other = ((each.graph.users, each.graph.resources, each.sizes) for each in (problem, rival))
        if own[:2] != other[:2] or sorted(own[2]) != sorted(other[2]):
            shown = [
                f"J = {users}, K = {rows}, M = {sizes_text(sizes)}" for users, rows, sizes in (other, own)
            ]
            raise InputError(f"the rival {rival.name!r} has {shown[0]}, but the design has {shown[1]}")
        scenario.link(reordered(rival, problem.order_for(rival, by_resources=True)))


def placed(codebook: Codebook, problem: Problem) -> Codebook:
    """The codebook with its users in the problem's order, unless simulations are to choose their order."""
    return reordered(codebook, problem.order_for(codebook, by_resources=not problem.user_kinds))


def stronger_published(problem: Problem, channel: Channel) -> str | None:
    """Name any public codebook that beats the catalogue's published ones on the most similar link."""
    faded = _UPLINK if channel.is_uplink else _DOWNLINK
    # A user's own channel may resemble either kind.
    links = [faded, _AWGN] if channel.own else [_AWGN if channel.direct_share > 0.5 else faded]
    is_near_and_far = channel.has_own_receivers and len(set(channel.path_loss_db or ())) > 1
    shape = problem.graph.users, problem.graph.resources, problem.size
    for kind in [_NEAR_AND_FAR] * is_near_and_far + links:
        if problem.has_one_size and (file := _STRONGER.get((shape, kind))):
            return f"Luo et al.'s {file} in ethanlq/SCMA-codebook, which is stronger {kind}, uncoded"
    return None
