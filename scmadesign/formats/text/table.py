"""Text tables: a block of rows for each user, one flat matrix, or a factor graph."""

import contextlib
import itertools
import re
import statistics
from dataclasses import replace

import numpy as np

from scmadesign.errors import InputError
from scmadesign.formats.arrays.layouts import looks_typical
from scmadesign.formats.arrays.sizes import stacked_users
from scmadesign.formats.contents import Array, Contents, at_line
from scmadesign.formats.limits import require_entries
from scmadesign.formats.reading import File
from scmadesign.formats.text.rows import (
    Row,
    cell_value,
    counts_up,
    data_rows,
    require_one_decimal_mark,
    to_matrix,
)

_USER_LABEL = re.compile(r"(?:u|ue|user)[ _]?[0-9]+:?", re.IGNORECASE)
_RATE_HEADING = re.compile(r"(?<![a-z])(?:[bsf]|bl)er(?![a-z])", re.IGNORECASE)


def read_table(file: File) -> Contents:
    """Read the codebook, graph or plain matrix that the file was given as."""
    rows = data_rows(file.rows)
    if not rows:
        raise InputError("it holds no table of numbers, and is in no other format that is read")
    require_entries((len(rows), len(rows[0].cells)))
    if _holds_rates([row for row in file.rows if row.cells and row.line < rows[0].line], rows):
        raise InputError(
            f"it holds error rates, not a {file.wanted}: to draw them, give a CSV file with the columns "
            "ebn0_db, for Eb/N0 in dB, and ber (or ser, or fer)"
        )
    read = {"codebook": _read_codebook, "graph": _read_graph, "matrix": _read_matrix}[file.wanted]
    return Contents("text table", {"": read(rows)})


def _holds_rates(titles: list[Row], rows: list[Row]) -> bool:
    """Whether a column is headed BER or the like, and holds probabilities, most of them above 0."""
    headings = titles[-1].cells if titles else []
    columns = [place for place, heading in enumerate(headings) if _RATE_HEADING.search(heading)]
    values = [cell_value(cell) for row in rows for place in columns for cell in row.cells[place : place + 1]]
    rates = [value.real for value in values if value is not None and not value.imag and 0 <= value.real <= 1]
    return len(rates) == len(values) and 2 * sum(rate > 0 for rate in rates) > len(rates)


def _may_have_heading(rows: list[Row]) -> bool:
    """Whether the first row may be entries or column numbers. Over labelled rows, `to_matrix` settles it."""
    if len(rows) < 2 or not counts_up(rows[0].cells):
        return False
    return len(rows[1].joined) != sum(map(bool, rows[0].cells)) + 1


def _read_matrix(rows: list[Row]) -> Array:
    """Read a mother constellation or angles. Nothing tells a heading from a row, so all rows count."""
    remark = f"line {rows[0].line} is read as a row of entries: delete it if it only numbers the columns"
    matrix, remarks = to_matrix(rows, "numbers")[1], [remark] if _may_have_heading(rows) else []
    if _may_number_rows(rows, matrix):
        remarks.append("the first column is read as entries: delete it if it only numbers the rows")
    return Array(matrix, remark="; ".join(remarks))


def _may_number_rows(rows: list[Row], matrix: np.ndarray) -> bool:
    """Whether the matrix has kept a first column that counts up."""
    firsts = [row.cells[0] for row in rows]
    return matrix.shape[1] > 1 and counts_up(firsts) and list(map(cell_value, firsts)) == list(matrix[:, 0])


def _read_codebook(rows: list[Row]) -> Array:
    """A first row such as 1 2 3 4 is a heading, unless the table is only complete with it."""
    if not _may_have_heading(rows):
        return _users(rows)
    with contextlib.suppress(InputError):
        whole = _users(rows)
        if whole.by_user or (looks_typical(whole) and not looks_typical(Array(whole.values[1:]))):
            return whole
    return replace(_users(rows[1:]), remark=f"line {rows[0].line} is taken to number the columns")


def _users(rows: list[Row]) -> Array:
    """Empty lines or labels divide the users, unless the zeros show that they do not."""
    try:
        lines, matrix = to_matrix(rows, "codewords")
    except InputError:
        if (mixed := _mixed_users(rows)) is None:
            raise
        return mixed
    if _may_number_rows(rows, matrix):
        raise InputError("the first column may number the rows: delete it, or to keep it, write its 1 as 1.0")
    whole = Array(matrix)
    starts = _block_starts(lines)
    heights = [end - start for start, end in itertools.pairwise([*starts, len(lines)])]
    if len(heights) == 1:
        return whole
    if len(set(heights)) == 1:
        blocks = Array(matrix.reshape(len(heights), heights[0], -1), by_user=True)
        is_flat = not looks_typical(blocks) and looks_typical(whole)
        return whole if is_flat else blocks
    if looks_typical(whole):
        return whole
    usual = statistics.mode(heights)
    odd = next(index for index, height in enumerate(heights) if height != usual)
    raise at_line(lines[starts[odd]], f"expected a block of {usual} rows for each user, found {heights[odd]}")


def _block_starts(lines: list[int]) -> list[int]:
    """The index of each block's first line. In a double-spaced table, only the wider gaps divide blocks."""
    gaps = [max(following - line, 1) for line, following in itertools.pairwise(lines)]
    narrowest = min(gaps, default=1)
    return [0, *(index for index, gap in enumerate(gaps, 1) if gap > narrowest)]


def _mixed_users(rows: list[Row]) -> Array | None:
    """Read blocks of equal height whose widths are different numbers of codewords, if the table is that."""
    ends = itertools.pairwise([*_block_starts([row.line for row in rows]), len(rows)])
    try:
        blocks = [to_matrix(rows[start:end], "codewords")[1] for start, end in ends]
        require_one_decimal_mark([(row.line, cell) for row in rows for cell in row.cells])
    except InputError:
        return None
    return stacked_users(blocks) if len({block.shape for block in blocks}) > 1 < len(blocks[0]) else None


def _read_graph(rows: list[Row]) -> Array:
    """Read a 0/1 matrix. Its rows are the resources, unless they are labelled as users."""
    lines, matrix = to_matrix(rows[_may_have_heading(rows) :], "users")
    if len(wrong := np.argwhere((matrix != 0) & (matrix != 1))):
        value = matrix[tuple(wrong[0])]
        found = f"{value if value.imag else value.real:g}"
        raise at_line(lines[wrong[0][0]], f"a factor graph holds only 0 and 1, not {found}")
    return Array(matrix.T if _USER_LABEL.fullmatch(rows[-1].cells[0]) else matrix)
