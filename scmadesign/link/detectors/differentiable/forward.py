"""The forward pass: sum-product on the flooding schedule, which fills the tape and scores each user."""

import math
from typing import Any

from scmadesign.kernels import lanes
from scmadesign.kernels.jit import inlined
from scmadesign.kernels.lane_math import divide, log2
from scmadesign.kernels.lanes import if_above, larger, registers, smaller, splat
from scmadesign.link.detectors.differentiable.memory import Group, rows, scratch, sent_bit, taped
from scmadesign.link.detectors.mpa_shape import times_messages
from scmadesign.link.detectors.mpa_steps import fill_table, update_resource, update_users

# Added to messages and posteriors, whose peaks are near 1. It keeps their reciprocals far below overflow.
_FLOOR = 2.0**-80
_LOG2_E = math.log2(math.e)


@inlined
def _rescale(source: Any, target: Any, at: int, sized: tuple) -> None:
    """Copy the message that starts at a row, with its peak brought near 1."""
    peak = source[at]
    for m in range(1, len(sized)):
        peak = larger(source[at + m], peak)
    factor = lanes.rough_reciprocal(peak)
    for m in range(len(sized)):
        target[at + m] = source[at + m] * factor


@inlined
def _read_priors(group: Group, user: int) -> None:
    """Fill in a user's rows of `bit_priors` and `priors`."""
    size, layout, bits = len(group.shape.sized), group.layout, group.prior_bits
    priors, bit_priors = (
        rows(group, layout.priors + user * size),
        rows(group, layout.bit_priors + user * size),
    )
    for m in range(size):
        priors[m] = bit_priors[m] = splat(1)
    for bit in range(bits):
        llr = lanes.load(group.prior_llrs, (user * bits + bit) * group.signal.blocks + group.block)
        less = lanes.exp2(smaller(llr, splat(0) - llr) * splat(_LOG2_E))
        right, wrong = if_above(llr, splat(0), splat(1), less), if_above(llr, splat(0), less, splat(1))
        bit_priors[2 * bit], bit_priors[2 * bit + 1], sent = right, wrong, sent_bit(group, user, bit)
        for m in range(size):
            priors[m] = priors[m] * lanes.if_equal(sent, splat(m >> bit & 1), right, wrong)


@inlined
def _score_user(group: Group, user: int) -> Any:
    """Return the sum over a user's bits of log2 P(the sent bit), where P leaves out that bit's own prior.

    The user's `prior_slopes` get ln(2) times the slopes of its posterior, and its `bit_slopes` likewise.
    """
    sized, layout = group.shape.sized, group.layout
    size, posterior, pull = len(sized), registers(sized), registers(sized)
    bit_priors = rows(group, layout.bit_priors + user * size)
    bit_slopes = rows(group, layout.bit_slopes + user * size)
    for m in range(size):
        posterior[m] = rows(group, layout.priors)[user * size + m]
    times_messages(posterior, group.wiring, rows(group, layout.to_users), user, group.shape)
    _rescale(posterior, posterior, 0, sized)
    for m in range(size):
        posterior[m], pull[m] = posterior[m] + splat(_FLOOR), splat(0)
    score, bit = splat(0), 0
    while 1 << bit < size:
        zero, one, sent = splat(0), splat(0), sent_bit(group, user, bit)
        for m in range(size):
            if m >> bit & 1:
                one = one + posterior[m]
            else:
                zero = zero + posterior[m]
        right, wrong = if_above(sent, splat(0), one, zero), if_above(sent, splat(0), zero, one)
        # Each sum is multiplied by the other value's prior, which is as good as dividing it by its own.
        own_right, own_wrong = right * bit_priors[2 * bit + 1], wrong * bit_priors[2 * bit]
        share = divide(splat(1), own_right + own_wrong)
        score, bit_slopes[bit] = score + log2(own_right * share), own_wrong * share
        # Written so, the derivatives do not cancel when the bit is nearly certain.
        if_right, if_wrong = divide(own_wrong * share, right), splat(0) - share * bit_priors[2 * bit]
        for m in range(size):
            pull[m] = pull[m] + lanes.if_equal(sent, splat(m >> bit & 1), if_right, if_wrong)
        bit += 1
    for m in range(size):
        rows(group, layout.prior_slopes)[user * size + m] = pull[m] * posterior[m]
    return score


@inlined
def forward(group: Group, iterations: int, scores: Any) -> None:
    """Pass the messages for one group of blocks, and write each user's score."""
    wiring, shape, layout, size = group.wiring, group.shape, group.layout, len(group.shape.sized)
    to_users, spare = rows(group, layout.to_users), (scratch(group, 0), scratch(group, 1))
    for user in range(wiring.users):
        _read_priors(group, user)
    for iteration in range(iterations):
        inward, outward = messages = taped(group, iteration, 0)
        update_users(wiring, rows(group, layout.priors), to_users, inward, iteration > 0, shape)
        for edge in range(wiring.edges if iteration else 0):
            _rescale(inward, inward, edge * size, shape.sized)
        for resource in range(wiring.resources):
            if wiring.first_edge[resource] < wiring.first_edge[resource + 1]:
                table = rows(group, layout.tables + wiring.first_entry[resource])
                if iteration == 0:
                    fill_table(table, spare, wiring, resource, (group.signal, group.block), None, shape)
                update_resource(table, spare, wiring, resource, messages, False, shape)
        for edge in range(wiring.edges):
            for row in range(edge * size, edge * size + size):
                outward[row] = outward[row] + splat(_FLOOR)
            _rescale(outward, to_users, edge * size, shape.sized)
    for user in range(wiring.users):
        lanes.store(scores, user * group.signal.blocks + group.block, _score_user(group, user))
