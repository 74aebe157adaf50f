"""The backward pass, which reads the tape from its end, and the kernel that runs both passes.

It carries *slopes*, the derivatives of the objective with respect to the logarithm of each message. Rescaling
a message does not change the objective, so rescaling needs no derivative, and slopes never grow large.
"""

from typing import Any

import numpy as np

from scmadesign.kernels import lanes
from scmadesign.kernels.jit import inlined, kernel
from scmadesign.kernels.lane_math import divide
from scmadesign.kernels.lanes import LANES, pointer_to, registers, splat
from scmadesign.link.detectors.differentiable.forward import forward
from scmadesign.link.detectors.differentiable.memory import (
    Group,
    MemoryLayout,
    rows,
    scratch,
    sent_bit,
    taped,
)
from scmadesign.link.detectors.mpa_shape import Shape, span, unpacked
from scmadesign.link.detectors.mpa_steps import subtract_points
from scmadesign.link.wiring import Wiring


@inlined
def _resource_backward(group: Group, resource: int, iteration: int) -> None:
    """Carry the slopes of a resource's outgoing messages back to its table and its incoming messages.

    Let Z be the sum over the table of each entry times its users' incoming messages. An outgoing message is
    the gradient of Z with respect to the incoming one on the same edge. Second derivatives are symmetric, so
    the backward pass is the forward pass differentiated along `pull`, the outgoing messages' gradient.
    A name that starts with `d_` is such a derivative.
    """
    wiring, sized, layout = group.wiring, group.shape.sized, group.layout
    size, (first, degree) = len(sized), span(wiring.first_edge, resource, ())
    first_entry, (inward, outward) = wiring.first_entry[resource], taped(group, iteration, first)
    pull = rows(group, layout.to_users + first * size)
    slopes = rows(group, layout.to_resources + first * size)
    table = rows(group, layout.tables + first_entry)
    gradient = rows(group, layout.table_gradient + first_entry)
    products, d_products = scratch(group, 0), scratch(group, 1)
    partial, d_partial = scratch(group, 2), scratch(group, 3)
    message, d_message, d_total = registers(sized), registers(sized), registers(sized)
    for row in range(degree * size):
        pull[row] = divide(pull[row], outward[row])
    products[0], d_products[0], start, count = splat(1), splat(0), 0, 1
    for place in range(degree):
        for m in range(size):
            message[m], d_message[m] = inward[place * size + m], pull[place * size + m]
        for row in range(count):
            before, d_before = products[start + row], d_products[start + row]
            for m in range(size):
                at = row * size + m
                if place == degree - 1:
                    gradient[at] = gradient[at] + d_before * message[m] + before * d_message[m]
                else:
                    products[start + count + at] = before * message[m]
                    d_products[start + count + at] = d_before * message[m] + before * d_message[m]
        if place < degree - 1:
            start, count = start + count, count * size
    if iteration == 0 and not group.prior_bits:  # The first incoming messages are then constants.
        return
    for place in range(degree - 1, -1, -1):
        for m in range(size):
            message[m], d_message[m], d_total[m] = inward[place * size + m], pull[place * size + m], splat(0)
        for row in range(count):
            before, d_before = products[start + row], d_products[start + row]
            summed = d_summed = splat(0)
            for m in range(size):
                entry = table[row * size + m]
                summed, d_summed = summed + entry * message[m], d_summed + entry * d_message[m]
                d_total[m] = d_total[m] + d_before * entry
                if place < degree - 1:
                    d_entry = d_partial[row * size + m]
                    d_summed, d_total[m] = d_summed + d_entry * message[m], d_total[m] + before * d_entry
            partial[row], d_partial[row] = summed, d_summed
        for m in range(size):
            slopes[place * size + m] = d_total[m] * message[m]
        table, count = partial, count // size
        start -= count


@inlined
def _table_backward(group: Group, resource: int) -> None:
    """Add a resource's part of the gradient with respect to the points, divided by 2 `scale`.

    An entry's slope times its residual draws the entry's points towards the received value. The received
    value holds the points that were sent, so those are drawn the other way by the sum over all entries.
    """
    wiring, signal, sized, layout = group.wiring, group.signal, group.shape.sized, group.layout
    size, (first, degree) = len(sized), span(wiring.first_edge, resource, ())
    first_entry, real, imaginary = wiring.first_entry[resource], scratch(group, 0), scratch(group, 1)
    table = rows(group, layout.tables + first_entry)
    gradient = rows(group, layout.table_gradient + first_entry)
    result, last = rows(group, layout.gradient), (registers(sized), registers(sized))
    draw_x, draw_y, at_block = registers(sized), registers(sized), (signal, group.block)
    for antenna in range(signal.antennas):
        count = subtract_points((real, imaginary), last, wiring, resource, antenna, at_block, group.shape)
        for place in range(degree - 1, -1, -1):
            for m in range(size):
                draw_x[m] = draw_y[m] = splat(0)
            for row in range(count):
                row_x = row_y = splat(0)
                for m in range(size):
                    at = row * size + m
                    if place == degree - 1:
                        slope = table[at] * gradient[at]
                        x = slope * (real[row] - last[0][m])
                        y = slope * (imaginary[row] - last[1][m])
                    else:
                        x, y = real[at], imaginary[at]
                    draw_x[m], draw_y[m], row_x, row_y = draw_x[m] + x, draw_y[m] + y, row_x + x, row_y + y
                real[row], imaginary[row] = row_x, row_y
            count //= size
            all_x = all_y = splat(0)
            for m in range(size):
                all_x, all_y = all_x + draw_x[m], all_y + draw_y[m]
            edge, gain_x, gain_y = first + place, splat(1), splat(0)
            if signal.has_gains:
                index = (antenna * wiring.edges + edge) * signal.blocks + group.block
                gain_x, gain_y = lanes.load_complex(signal.gains, index)
            label = lanes.load(group.labels, wiring.edge_user[edge] * signal.blocks + group.block)
            for m in range(size):
                sent, at = lanes.if_equal(label, splat(m), splat(1), splat(0)), 2 * (edge * size + m)
                x, y = draw_x[m] - sent * all_x, draw_y[m] - sent * all_y
                result[at] = result[at] + gain_x * x + gain_y * y
                result[at + 1] = result[at + 1] + gain_x * y - gain_y * x


@inlined
def _priors_backward(group: Group, weights: Any, llr_slopes: Any) -> None:
    """A bit's LLR lowers the log prior of each codeword that has that bit wrong."""
    size, bits, blocks = len(group.shape.sized), group.prior_bits, group.signal.blocks
    slopes, bit_slopes = rows(group, group.layout.prior_slopes), rows(group, group.layout.bit_slopes)
    for user in range(group.wiring.users):
        weight, at = lanes.load(weights, user * blocks + group.block), user * size
        for bit in range(bits):
            total, sent = splat(0) - weight * bit_slopes[at + bit], sent_bit(group, user, bit)
            for m in range(size):
                total = total - lanes.if_equal(sent, splat(m >> bit & 1), splat(0), slopes[at + m])
            lanes.store(llr_slopes, (user * bits + bit) * blocks + group.block, total)


@inlined
def _backward(group: Group, iterations: int, weights: Any) -> None:
    size, wiring, layout = len(group.shape.sized), group.wiring, group.layout
    slopes, gradient = rows(group, layout.to_users), rows(group, layout.table_gradient)
    prior_slopes, inward_slopes = rows(group, layout.prior_slopes), rows(group, layout.to_resources)
    for entry in range(wiring.first_entry[wiring.resources]):
        gradient[entry] = splat(0)
    for user in range(wiring.users):
        weight = lanes.load(weights, user * group.signal.blocks + group.block)
        for row in range(user * size, user * size + size):
            prior_slopes[row] = weight * prior_slopes[row]
    for iteration in range(iterations - 1, -1, -1):
        # The last messages are factors of the posterior, and have its slopes. An earlier message is a factor
        # of those that its user sends on the other edges, and has the sum of their slopes.
        is_last, summed = iteration == iterations - 1, registers(group.shape.sized)
        for edge in range(wiring.edges):
            user = wiring.edge_user[edge]
            for m in range(size):
                summed[m] = prior_slopes[user * size + m] if is_last else splat(0)
            for own in range(wiring.first_of_user[user], wiring.first_of_user[user + 1]):
                other = wiring.user_edges[own]
                if other != edge and not is_last:
                    for m in range(size):
                        summed[m] = summed[m] + inward_slopes[other * size + m]
            for m in range(size):
                slopes[edge * size + m] = summed[m]
        for resource in range(wiring.resources):
            if wiring.first_edge[resource] < wiring.first_edge[resource + 1]:
                _resource_backward(group, resource, iteration)
                if iteration == 0:
                    _table_backward(group, resource)
        # A prior is a factor of the posterior and of its user's messages, so it collects their slopes.
        for edge in range(wiring.edges if group.prior_bits else 0):
            for m in range(size):
                at = wiring.edge_user[edge] * size + m
                prior_slopes[at] = prior_slopes[at] + inward_slopes[edge * size + m]


@kernel
def run_passes(
    arrays: Wiring,
    observed: tuple[np.ndarray, np.ndarray, float],
    sent: tuple[np.ndarray, np.ndarray],
    memory: np.ndarray,
    layout: MemoryLayout,
    iterations: int,
    shape: Shape,
    weights: np.ndarray,
    results: tuple[np.ndarray, np.ndarray],
) -> None:
    """Run the forward pass, and the backward pass unless `weights`, (J, blocks), is empty.

    `observed` is the signal, the gains and N0. `sent` is the labels and the priors, as `Group` holds them.
    The first result, (J, blocks), is the sum over each user's bits of log2 P(the sent bit). Of the weighted
    sum of these, the second result is ln(2) times the derivatives by the priors, and the gradient, divided
    by 2 `scale`, is added to its part of `memory`.
    """
    (wiring, signal), start = unpacked(arrays, observed, ()), pointer_to(memory)
    labels, priors = pointer_to(sent[0]), pointer_to(sent[1])
    mode = lanes.swap_float_mode(lanes.FLUSH_DENORMALS)
    for block in range(0, signal.blocks, LANES):
        group = Group(wiring, signal, labels, priors, sent[1].shape[1], start, layout, block, shape)
        forward(group, iterations, pointer_to(results[0]))
        if weights.size:
            _backward(group, iterations, pointer_to(weights))
            _priors_backward(group, pointer_to(weights), pointer_to(results[1]))
    lanes.swap_float_mode(mode)
