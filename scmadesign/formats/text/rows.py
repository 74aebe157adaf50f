"""Splitting a typed or pasted table into rows of numbers, and the titles and labels between them."""

import csv
import re
import statistics
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from scmadesign.errors import TooLargeError
from scmadesign.formats.contents import at_line, shown
from scmadesign.formats.limits import MAX_ENTRIES
from scmadesign.formats.text.decoding import IMAGINARY, UNSIGNED, parse_number

_MAX_LINE_LENGTH = 2**16
_DELIMITERS = ";|&\t,"
# A spreadsheet's #DIV/0!, #N/A or ##### in place of a number is no comment.
_COMMENT = re.compile(r"(?:^|(?<=[\s,;]))(?:#(?![A-Z/0]{3,7}[!?]|N/A|#{2,40}[,;\t])|%|//).*|^sep=.$")
# What MATLAB or LaTeX may put after a row: a semicolon, two backslashes or three dots.
_ROW_END = re.compile(r"(?:;|\\\\|\.\.\.|\s)*")
_NUMBER_START = re.compile(r"\W*[0-9]|.*[0-9]\.[0-9]|[+-]?(?:[ij]|nan|inf)$", re.IGNORECASE)
# Three letters, or one character of an East Asian script, make a row a title and not a mistyped number.
_WORD = re.compile(r"[^\W\d_]{3,}|[^\x00-\u2e7f]")
_REAL = re.compile(rf"[+-]? ?{UNSIGNED}".replace(r"\.", "[.,]"))
_SIGNED_IMAGINARY = re.compile(rf"[+-] ?{IMAGINARY}".replace(r"\.", "[.,]"), re.IGNORECASE)
# MATLAB prints a wide matrix in pieces, under headings such as "Columns 1 through 4".
_WRAPPED = re.compile(r"\s*Columns? [0-9]+(?: (?:through|and) [0-9]+)?:?\s*")


@dataclass(frozen=True)
class Row:
    """A line of a table, split in two ways, since `0.5 -0.3i` may be one complex number or two numbers.

    It is two cells in `cells` and one in `joined`. The lengths of the other rows decide between them.
    """

    line: int
    text: str
    cells: list[str]
    joined: list[str]

    @cached_property
    def is_data(self) -> bool:
        """Whether the row is meant as numbers. A mistyped row counts, so that its error is reported."""
        words = " ".join(self.cells).split()
        if not any(_NUMBER_START.match(word[:200]) for word in words):
            return False
        filled = [cell for cell in self.cells if cell]
        is_number = [cell_value(cell) is not None for cell in filled]
        if 2 * sum(is_number) > len(filled) or is_number[-2:] == [True, True]:
            return True
        has_words = _WORD.search(" ".join(filled))
        return not has_words and bool(_NUMBER_START.match(filled[0][:200]) or any(is_number[2:]))


def split_rows(text: str) -> list[Row]:
    """Return a row for each line but comments. An empty line gives a row without cells."""
    if text.count("\n") > 2 * MAX_ENTRIES:
        raise TooLargeError(f"the table is over the limit of {2 * MAX_ENTRIES:,} lines")
    rows, cell_count = [], 0
    for line, whole in enumerate(text.split("\n"), 1):
        if len(whole) > _MAX_LINE_LENGTH:
            raise at_line(line, f"it is over the limit of {_MAX_LINE_LENGTH:,} characters", is_too_large=True)
        if _WRAPPED.fullmatch(whole):
            raise at_line(line, "this display is wrapped into groups of columns: save a .mat file instead")
        content = _COMMENT.sub("", whole)
        # Brackets mean MATLAB or Python notation, where one line may hold several rows.
        has_brackets = content.lstrip().startswith("[") or content.rstrip(" ;,").endswith("]")
        pieces = re.split(r";|\][\s,]*\[", content) if has_brackets and "[" in text[:4096] else [content]
        for piece in [piece for piece in pieces if piece.strip(" ],")] or [""]:
            rows.append(_row(line, piece.replace("[", " ").replace("]", " ") if has_brackets else piece))
            cell_count += len(rows[-1].cells)
        if cell_count > 8 * MAX_ENTRIES:
            raise TooLargeError(f"the table is over the limit of {8 * MAX_ENTRIES:,} cells")
    return rows


def data_rows(rows: list[Row]) -> list[Row]:
    """Return the rows of numbers, without the titles.

    A row's label may hold another delimiter than the table's, and the row then looks like a title. So a title
    counts as a row if some delimiter splits it into as many cells as the other labelled rows have.

    >>> [row.cells for row in data_rows(split_rows("My graph\\nfirst,1,0\\nR&D,0,1"))]
    [['first', '1', '0'], ['R&D', '0', '1']]
    """
    widths = {len(row.cells) for row in rows if row.is_data and cell_value(row.cells[0]) is None}

    def readings(title: Row) -> Iterator[Row]:
        splits = (_row(title.line, title.text, mark) for mark in _DELIMITERS if widths and mark in title.text)
        return (each for each in splits if each.is_data and len(each.cells) in widths)

    return [*filter(None, (row if row.is_data else next(readings(row), None) for row in rows))]


def cell_value(cell: str) -> complex | None:
    """The number in a cell. A comma that splitting left in it is a decimal comma."""
    return parse_number(cell.replace(",", "."))


def number_at(line: int, cell: str) -> complex:
    """The number in a cell that must hold one."""
    if (value := cell_value(cell)) is None:
        raise at_line(line, f"{shown(cell)} is not a number" if cell else "a cell is empty")
    return value


def require_one_decimal_mark(cells: list[tuple[int, str]]) -> None:
    """Refuse a mix of points and commas in numbers: one of them may group thousands."""
    comma = next((found for found in cells if "," in found[1]), None)
    point = next((found for found in cells if "." in found[1]), None)
    if comma and point:
        raise at_line(
            comma[0], f"{shown(comma[1])} has a comma but line {point[0]} has a point: use one decimal mark"
        )


def counts_up(cells: list[str]) -> bool:
    """Whether a row is 1 2 3 ... or 0 1 2 ..., as a heading that numbers the columns is."""
    filled = [cell for cell in cells if cell]
    counts = [[str(number) for number in range(first, first + len(filled))] for first in (0, 1)]
    return len(filled) > 2 and filled in counts


def to_matrix(rows: list[Row], what: str) -> tuple[list[int], np.ndarray]:
    """Return the line numbers and values of data rows, less any column of labels and its heading."""
    table = _cells_of(rows)
    lines = [row.line for row in rows]
    # Column numbers over longer rows are surely a heading, and the rows then start with their own labels.
    has_index = len(table) > 1 and counts_up(table[0]) and len(table[1]) == sum(map(bool, table[0])) + 1
    if has_index:
        lines, table = lines[1:], table[1:]
    if has_index or all(cells[0][:1].isalpha() and cell_value(cells[0]) is None for cells in table):
        table = [cells[1:] for cells in table]
    while all(cells and not cells[0] for cells in table):
        table = [cells[1:] for cells in table]
    values = [[number_at(line, cell) for cell in cells] for line, cells in zip(lines, table, strict=True)]
    widths = [len(numbers) for numbers in values]
    usual = statistics.mode(widths)
    for line, width in zip(lines, widths, strict=True):
        if width != usual:
            raise at_line(line, f"expected {usual} {what}, found {width}")
    require_one_decimal_mark(
        [(line, cell) for line, cells in zip(lines, table, strict=True) for cell in cells]
    )
    return lines, np.array(values, complex)


def _cells_of(rows: list[Row]) -> list[list[str]]:
    """Decide for the whole table whether `0.5 -0.3i` is one entry or two: rows must be equally long."""
    apart, joined = [row.cells for row in rows], [row.joined for row in rows]
    if apart == joined or len({len(cells) for cells in joined}) > 1:
        return apart
    if len({len(cells) for cells in apart}) > 1:
        return joined
    width = len(joined[0])
    if width == 1 or (len(apart[0]).bit_count() == 1 and width.bit_count() != 1):
        return apart
    signed = [cell for cells in apart for cell in cells if cell.startswith("+")]
    if len(apart[0]) == 2 * width and signed and all(_SIGNED_IMAGINARY.fullmatch(cell) for cell in signed):
        return joined
    row = next(row for row in rows if row.cells != row.joined)
    cell = next(cell for cell in row.joined if cell not in row.cells)
    raise at_line(row.line, f"{shown(cell)} may be one number or two: put commas between the entries")


def _row(line: int, content: str, marks: str = _DELIMITERS) -> Row:
    """Split one line at the first of these delimiters that it has, since a pasted table may mix them."""
    ending = _ROW_END.match(content[::-1])
    content = content[: len(content) - (ending.end() if ending else 0)]
    # A tab that indents the line or follows a comma divides nothing.
    unquoted = re.sub(r'"[^"]*"', "0", content).strip().replace(",\t", ",")
    delimiter = next((mark for mark in marks if mark in unquoted), None)
    words = _spaced_cells(content.replace('"', " "))
    is_spaced = delimiter is None and not re.fullmatch(r'\s*"[^"]*"', content)
    if delimiter == ",":
        is_spaced = len(words) > 1 and "." not in content and all(_has_inner_comma(word) for word in words)
    elif delimiter == "\t":
        # Tabs may only indent or align cells that spaces divide.
        is_spaced = all(cell_value(word) is not None for word in words) and any(
            cell.strip() and cell_value(cell.strip(' "')) is None for cell in content.split("\t")
        )
    if is_spaced:
        return Row(line, content, words, _with_parts_joined(words))
    try:
        split = next(csv.reader([content], delimiter=delimiter or ",", skipinitialspace=True), [])
    except csv.Error:
        raise at_line(line, "it cannot be split into cells") from None
    cells = [cell.strip().strip("'$") for cell in split]
    while cells and not cells[-1]:
        cells.pop()
    return Row(line, content, cells, cells)


def _has_inner_comma(word: str) -> bool:
    """Whether a word is a number in which every comma can be a decimal comma."""
    return cell_value(word) is not None and not re.search(r"(?<![0-9]),|,(?![0-9])", word)


def _spaced_cells(content: str) -> list[str]:
    """Split at spaces, except those after a sign, around `*` or inside parentheses."""
    compact = re.sub(r" ?\* ?", "*", " ".join(content.split()))
    words = re.findall(r"\([^()]{0,200}\)(?= |$)|(?:[^ ]|(?<=[+-]) )+", compact)
    return _with_parts_joined(words, only_spaced=True)


def _with_parts_joined(words: list[str], only_spaced: bool = False) -> list[str]:
    """Join each signed imaginary part to the real one before it, or only if a space follows the sign."""
    cells: list[str] = []
    for word in words:
        if cells and (word[1:2] == " " or not only_spaced) and _are_parts(cells[-1], word):
            cells[-1] += f" {word}"
        else:
            cells.append(word)
    return cells


def _are_parts(first: str, second: str) -> bool:
    return bool(_REAL.fullmatch(first[:200]) and _SIGNED_IMAGINARY.fullmatch(second[:200]))
