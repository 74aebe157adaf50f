"""Reading the small matrices that `construct` takes: a mother constellation, or angles."""

import io
import re
from pathlib import Path

import numpy as np

from scmadesign.errors import InputError
from scmadesign.runtime.files import PathLike

_MAX_BYTES = 1 << 22
# MATLAB prints "1 + 2i"; a sign with space on both sides joins two parts of one number.
_SPACED_SIGN = re.compile(r" +([+-]) +")


def read_matrix(path: PathLike) -> np.ndarray:
    """Read a .npy array, or text with a row a line, such as `0.5+1i, -1`. It is real if all entries are."""
    try:
        with Path(path).open("rb") as file:
            content = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if len(content) > _MAX_BYTES:
        raise InputError(f"{path} is over {_MAX_BYTES >> 20} MB, too large for a constellation or its angles")
    try:
        if content.startswith(b"\x93NUMPY"):
            return np.load(io.BytesIO(content), allow_pickle=False)
        text = content.decode("utf-16" if content.startswith((b"\xff\xfe", b"\xfe\xff")) else "utf-8-sig")
    except (ValueError, EOFError, MemoryError):
        raise InputError(f"{path} is neither text nor a .npy array of numbers") from None
    return _parse(text, path)


def _parse(text: str, path: PathLike) -> np.ndarray:
    rows: list[list[complex]] = []
    for number, line in enumerate(text.replace("\N{MINUS SIGN}", "-").splitlines(), 1):
        content = _SPACED_SIGN.sub(r"\1", re.split("[#%]", line)[0]).strip("[]; \t")
        row = []
        for cell in re.findall(r'[^\s,"]+', content):
            try:
                row.append(complex(re.sub(r"i(\)?)$", r"j\1", cell)))
            except ValueError:
                raise InputError(f"{path}, line {number}: {cell[:40]!r} is not a number") from None
        if rows and row and len(row) != len(rows[0]):
            raise InputError(f"{path}, line {number}: expected {len(rows[0])} numbers, found {len(row)}")
        if row:
            rows.append(row)
    if not rows:
        raise InputError(f"{path} holds no numbers")
    matrix = np.array(rows)
    return matrix if matrix.imag.any() else matrix.real
