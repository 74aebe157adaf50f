"""Turning a file or an array into a code, and telling the user how it was read."""

import contextlib
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from scmadesign.errors import InputError, TooLargeError, option, printable, warn
from scmadesign.formats.codes.matrices import Matrix, from_array, from_stored
from scmadesign.formats.codes.text import read_text
from scmadesign.formats.codes.variables import read_variables, select_variable
from scmadesign.formats.contents import FormatNote
from scmadesign.formats.limits import CODE, MAX_CODE_BYTES, reading, require_bytes
from scmadesign.formats.loading import naming_file
from scmadesign.formats.reading import open_file
from scmadesign.link.coding.checks import Checks
from scmadesign.link.coding.code import LdpcCode, matrix_code
from scmadesign.runtime.files import path_text

_FORMS = "nr:INFO/SENT, such as nr:512/1024, or a parity-check matrix or its file"
# An LDPC matrix has a few ones in each row. A generator matrix has about half, beside its identity.
_DENSE_SHARE = 0.15
_LEAST_DENSE_COLUMNS = 100


def read_code(source: Any, lifting: int | None, transpose: bool | None) -> LdpcCode:
    """Return the code in a file or an array. A FormatNote says what a file held, and anything doubtful."""
    is_file = isinstance(source, str | os.PathLike)
    path, variable = split_variable(path_text(source, "a path")) if is_file else ("the matrix", None)
    with naming_file(printable(path) or "''"):
        matrix = _read_file(path, variable, lifting) if is_file else from_array(_as_array(source), lifting)
        name = Path(path).name + (f":{variable}" if variable else "") if is_file else "matrix"
        code, matrix, orientation = _oriented(name, matrix, transpose)
        if not code.info_bits:
            raise InputError(f"the checks fix all {matrix.width} bits, and leave none for information")
    remarks = [each for each in (matrix.remark, orientation, _generator_remark(matrix)) if each]
    if is_file or remarks:
        punctured = "" if matrix.sent is None else f", after {matrix.width - code.sent_bits} are punctured"
        read = f"{matrix.form}: {code.info_bits} information bits in {code.sent_bits} sent bits{punctured}"
        note = "; ".join([f"{printable(path)}: {read}, rate {code.rate:.3g}", *remarks])
        warn(note, FormatNote)
    return code


def split_variable(text: str) -> tuple[str, str | None]:
    """A path, and the variable that may follow it after a colon."""
    path, _, variable = text.rpartition(":")
    return (path, variable) if os.path.isfile(path) and not os.path.exists(text) else (text, None)


def _as_array(source: Any) -> Any:
    with contextlib.suppress(ValueError):  # Rows of unequal lengths.
        if (array := source if hasattr(source, "tocsr") else np.asarray(source)).ndim:
            return array
    raise InputError(f"a code is {_FORMS}, not this {type(source).__name__}")


def _read_file(path: str, variable: str | None, lifting: int | None) -> Matrix:
    if not os.path.exists(path):
        raise InputError(f"no such file; a code is {_FORMS}")
    with reading(CODE):
        require_bytes("a file", os.path.getsize(path), MAX_CODE_BYTES)
        file = open_file(path, "code")
        contents = read_variables(file)
    if contents is None:
        if variable is not None:
            raise InputError(f"plain text has no variables: leave out :{variable}")
        return read_text(file.text, lifting)
    name, found = select_variable(contents, variable, wants_shifts=lifting is not None)
    matrix = from_stored(found.values, lifting, [found.remark])
    return replace(matrix, form=f"{contents.kind}, {matrix.form} {f'({name})' * bool(name)}".strip())


def _oriented(name: str, matrix: Matrix, transpose: bool | None) -> tuple[LdpcCode, Matrix, str]:
    """Build the code. A matrix with more rows than columns has redundant checks, or is stored transposed."""
    if transpose:
        return _build(name, matrix.transposed()), matrix.transposed(), "rows and columns are exchanged"
    if transpose is not None or matrix.height <= matrix.width or matrix.sent is not None:
        return _build(name, matrix), matrix, ""
    tall = f"it has {matrix.height} rows and only {matrix.width} columns"
    try:
        wide = _build(name, matrix.transposed())
    except TooLargeError:
        wide = None
    # Both readings have the same rank, and the information bits number the columns less the rank.
    if wide and wide.info_bits == matrix.height - matrix.width:
        return (
            wide,
            matrix.transposed(),
            f"{tall}, which leaves no information bits, so it is read transposed",
        )
    code = _build(name, matrix)
    other = f"{code.info_bits + matrix.height - matrix.width} information bits in {matrix.height} sent bits"
    advice = f"if it is stored transposed, give {option('transpose_code', True)} for {other}"
    return code, matrix, f"{tall}: {advice}, and otherwise {option('transpose_code', False)}"


def _build(name: str, matrix: Matrix) -> LdpcCode:
    checks = Checks.from_ones(matrix.rows, matrix.columns, matrix.width)
    return matrix_code(name, checks, np.arange(matrix.width) if matrix.sent is None else matrix.sent)


def _generator_remark(matrix: Matrix) -> str:
    """Warn of a likely generator matrix, which begins with an identity where parity checks end with one."""
    filled, rows = np.unique(matrix.rows, return_inverse=True)  # Empty rows do not count.
    columns, height, width = matrix.columns, len(filled), matrix.width

    def has_identity(first: int) -> bool:
        inside = (first <= columns) & (columns < first + height)
        return inside.sum() == height and np.array_equal(rows[inside], columns[inside] - first)

    if matrix.form.endswith(("(G)", ".G)")):
        look = "is named G"
    elif 1 < height < width and has_identity(0) and not has_identity(width - height):
        look = "begins with an identity"
    elif width >= _LEAST_DENSE_COLUMNS and len(rows) > _DENSE_SHARE * height * width:
        look = "is dense"
    else:
        return ""
    return (
        f"it {look}, like a generator matrix, but is read as parity checks: "
        f"if it is a generator, give {option('code')} the parity-check matrix instead"
    )
