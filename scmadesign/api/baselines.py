"""Two systems without interference, to draw beside a codebook: each user has its own resources."""

import math
from dataclasses import replace

import numpy as np

from scmadesign.codebook import MAX_SIZE, Codebook
from scmadesign.constructions.qam import gray_qam
from scmadesign.errors import InputError, option, warn
from scmadesign.graph import MAX_NODES
from scmadesign.link.chain import Baseline
from scmadesign.scenario import Scenario


def single_user(codebook: Codebook, scenario: Scenario) -> tuple[Codebook, Scenario]:
    """Each user alone: every edge of the graph becomes a resource, with that edge's gain."""
    resources, users = np.nonzero(codebook.graph.matrix)
    if len(users) > MAX_NODES:
        raise InputError(
            f"{option('baselines')} takes a graph of at most {MAX_NODES} edges, not {len(users)}"
        )
    edges, codewords = np.arange(len(users)), np.zeros((codebook.users, len(users), codebook.size), complex)
    codewords[users, edges] = codebook.codewords[users, resources]
    baseline = Baseline("each user of the first codebook alone", codebook.graph, edges[:, None])
    return Codebook(codewords, "single user"), replace(scenario, baseline=baseline)


def orthogonal(codebook: Codebook, scenario: Scenario) -> tuple[Codebook, Scenario] | None:
    """The users take turns to send QAM on resources that they have; None if no QAM has the codebook's rate.

    The blocks in which a user is waiting are not simulated, so the link has one resource for each user.
    """
    users, bits = codebook.users, codebook.block_bits / codebook.resources
    if not bits.is_integer() or 2**bits > MAX_SIZE:
        warn(
            f"there is no orthogonal baseline: {codebook.name} sends {bits:.4g} bits on each resource, "
            f"and QAM needs a whole number up to {MAX_SIZE.bit_length() - 1}"
        )
        return None
    size, owners = 2 ** int(bits), np.nonzero(codebook.graph.matrix)[1]
    own_edges = [np.flatnonzero(owners == user) for user in range(users)]
    choices = math.lcm(*map(len, own_edges))
    baseline = Baseline(
        description=f"{'BPSK' if size == 2 else f'{size}-QAM'} on each resource",
        graph=codebook.graph,
        edges=np.array([np.resize(each, choices) for each in own_edges]),
        time_share=codebook.resources / users,
    )
    qam = Codebook(np.eye(users)[..., None] * gray_qam(size), "orthogonal")
    return qam, replace(scenario, channel=replace(scenario.channel, user_powers=None), baseline=baseline)
