"""The cap on a script's time and memory."""

import contextlib
from collections.abc import Iterator

import numpy as np

from scmadesign.formats.contents import at_line
from scmadesign.formats.limits import MAX_UNPACKED_BYTES
from scmadesign.formats.matlab.script.values import Cells, Struct, Unknown, UnknownError, Value

# Effort is counted in array entries. Were they all kept as complex numbers, they would just fit the limit.
MAX_EFFORT = MAX_UNPACKED_BYTES // 16
# One step of the interpreter is charged as this many entries, which keeps all loops to a few seconds.
_STEP = 64
_CELL = 8  # A cell or field is a Python object, which is slower to handle than a number.
# A loop gets a quarter of what is left, so a long simulation leaves enough for the statements after it.
# The last quarter of the whole is kept for statements outside any loop.
_LOOP_SHARE = 4


class Effort:
    """What is left for one script, which is refused when nothing is left.

    Steps count only in loops and calls, since the size of the file caps the others.
    """

    def __init__(self) -> None:
        self._left = MAX_EFFORT
        self._reserve: int | None = None
        self._line = 1

    def start_statement(self, line: int) -> None:
        """Account for a statement, and give up the running loop or call if it has spent its share."""
        self._line = line
        self.charge()
        if self._reserve is not None and self._left < self._reserve:
            raise UnknownError(Unknown("a loop or call takes too many steps to follow", is_from_block=True))

    def charge(self, steps: int = 1, always: bool = False) -> None:
        """Account for steps. `always` is for those whose number the file's size does not cap."""
        if always or self._reserve is not None:
            self._spend(steps * _STEP)

    def charge_for(self, value: Value | None) -> None:
        """Account for a value that is read or made."""
        if isinstance(value, np.ndarray):
            self._spend(value.size)
        elif isinstance(value, Cells | Struct):
            self._spend(_CELL * (value.items.size if isinstance(value, Cells) else len(value.fields)))

    def _spend(self, entries: int) -> None:
        self._left -= entries
        if self._left < 0:
            cause = f"the script is over the limit of {MAX_EFFORT:,} entries computed"
            raise at_line(self._line, cause, is_too_large=True)

    @contextlib.contextmanager
    def share(self) -> Iterator[None]:
        """Set aside the share of a loop or call. Those inside it draw on the same share."""
        outer = self._reserve
        if outer is None:
            self._reserve = max(self._left - self._left // _LOOP_SHARE, MAX_EFFORT // _LOOP_SHARE)
        try:
            yield
        finally:
            self._reserve = outer
