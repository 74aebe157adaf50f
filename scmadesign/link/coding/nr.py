"""The LDPC code of 5G New Radio: 3GPP TS 38.212, sections 5.2.2, 5.3.2, 5.4.2 and 7.2.2.

A base graph is a small matrix of shifts. Lifting replaces each shift by a Z by Z identity matrix, rotated by
that much. The word holds the K information bits, then zeros (filler bits) up to a whole number of columns,
then parity bits. Filler bits are known to both ends, so the matrices here leave their columns out.
"""

import functools
from importlib import resources

import numpy as np

from scmadesign.errors import InputError
from scmadesign.link.coding.checks import Checks

MIN_INFO_BITS = 12
MAX_INFO_BITS = {1: 8448, 2: 3840}  # In one code block, for each base graph.
MAX_SENT_BITS = 2**17

_SUGGESTED_INFO_BITS = 512
_CRC_BITS = 16  # The cyclic redundancy check (CRC) on a payload of up to 3824 bits (section 7.2.1).
_INFO_COLUMNS = {1: 22, 2: 10}
_ROWS = {1: 46, 2: 42}
_CORE_ROWS = 4  # These share their parity bits. Each later row has one that no other row touches.
_PUNCTURED_COLUMNS = 2  # The first two columns are never sent.
# Table 5.3.2-1: the lifting sizes of a set are its smallest one times a power of two.
_SET_OF_LIFTING = {
    smallest << power: index
    for index, smallest in enumerate((2, 3, 5, 7, 9, 11, 13, 15))
    for power in range(8)
    if smallest << power <= 384
}


def choose_base_graph(info_bits: int, sent_bits: int, crc_bits: int = 0) -> int:
    """Return 2 for short words and low rates, and otherwise 1 (section 7.2.2).

    >>> choose_base_graph(512, 1024), choose_base_graph(768, 1024)
    (2, 1)
    """
    rate, payload = info_bits / sent_bits, info_bits - crc_bits
    return 2 if payload <= 292 or (payload <= 3824 and rate <= 0.67) or rate <= 0.25 else 1


def choose_lifting(base_graph: int, info_bits: int) -> int:
    """Return the smallest lifting size Z that has room for the information bits (section 5.2.2).

    >>> choose_lifting(2, 512)
    64
    """
    if base_graph == 1:
        columns = 22
    else:
        columns = 10 if info_bits > 640 else 9 if info_bits > 560 else 8 if info_bits > 192 else 6
    return min(size for size in _SET_OF_LIFTING if columns * size >= info_bits)


def nr_checks(info_bits: int, sent_bits: int) -> tuple[Checks, np.ndarray]:
    """Return the checks, and the position in the word of each sent bit, (sent_bits,).

    Rate matching is redundancy version 0: it starts after the punctured bits, and begins there again if it
    reaches the end of the word. Checks whose own parity bit is never sent say nothing, and are left out.

    >>> checks, sent = nr_checks(512, 1024)
    >>> checks.width, int(sent[0])
    (1152, 128)
    """
    _require_sizes(info_bits, sent_bits)
    base_graph = choose_base_graph(info_bits, sent_bits)
    lifting = choose_lifting(base_graph, info_bits)
    punctured = _PUNCTURED_COLUMNS * lifting
    sent = punctured + np.arange(sent_bits) % (info_bits + _ROWS[base_graph] * lifting - punctured)
    parity_bits = max(int(sent.max()) + 1 - info_bits, _CORE_ROWS * lifting)

    table, offsets = _base_graph(base_graph), np.arange(lifting)
    shifts = table[:, [2 + _SET_OF_LIFTING[lifting]]]
    rows = table[:, [0]] * lifting + offsets
    columns = table[:, [1]] * lifting + (offsets + shifts) % lifting
    first_parity = _INFO_COLUMNS[base_graph] * lifting
    kept = (rows < parity_bits) & ((columns < info_bits) | (columns >= first_parity))
    columns[columns >= first_parity] -= first_parity - info_bits
    return Checks.from_ones(rows[kept], columns[kept], info_bits + parity_bits), sent


def base_graph_note(info_bits: int, sent_bits: int) -> str:
    """Say so if the standard, which leaves the CRC out of K for this choice, takes the other base graph."""
    ours = choose_base_graph(info_bits, sent_bits)
    if ours == choose_base_graph(info_bits, sent_bits, _CRC_BITS):
        return ""
    return (
        f"this code has base graph {ours}, chosen from INFO; if INFO includes a CRC of {_CRC_BITS} bits, "
        f"TS 38.212 takes base graph {3 - ours}, since it chooses from the payload before the CRC"
    )


def _require_sizes(info_bits: int, sent_bits: int) -> None:
    if 0 < info_bits < min(MIN_INFO_BITS, sent_bits):
        times = _SUGGESTED_INFO_BITS // info_bits
        raise InputError(
            f"nr:INFO/SENT counts bits, and INFO must be from {MIN_INFO_BITS} to {MAX_INFO_BITS[1]}: "
            f"for a rate of {info_bits}/{sent_bits}, try nr:{times * info_bits}/{times * sent_bits}"
        )
    if not MIN_INFO_BITS <= info_bits <= MAX_INFO_BITS[1]:
        raise InputError(f"the number of information bits must be from {MIN_INFO_BITS} to {MAX_INFO_BITS[1]}")
    if sent_bits <= info_bits:
        raise InputError("the number of sent bits must exceed the number of information bits")
    if sent_bits > MAX_SENT_BITS:
        raise InputError(f"the number of sent bits must be at most {MAX_SENT_BITS}")
    if info_bits > MAX_INFO_BITS[choose_base_graph(info_bits, sent_bits)]:
        raise InputError(
            f"at rates of 1/4 and below, a 5G code block holds at most {MAX_INFO_BITS[2]} information bits"
        )


@functools.cache
def _base_graph(number: int) -> np.ndarray:
    """A line for each non-zero block: its row, its column, and its shift in each of the eight sets."""
    text = resources.files(__package__).joinpath(f"base-graph-{number}.tsv").read_text(encoding="utf-8")
    return np.array([line.split() for line in text.splitlines() if line[:1].isdigit()], np.int64)
