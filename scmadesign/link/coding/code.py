"""A low-density parity-check (LDPC) code, with its encoder and decoder."""

import functools
import hashlib
import pickle
import zlib
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from scmadesign.errors import InputError, require_integer
from scmadesign.link.coding.checks import Checks
from scmadesign.link.coding.decoder import decode_frames
from scmadesign.link.coding.encoder import Encoder
from scmadesign.link.coding.nr import nr_checks
from scmadesign.link.shapes import BITS, LLRS, numbers

MAX_ITERATIONS = 10_000
_CACHED_CODES = 8


class Decoded(NamedTuple):
    """What `LdpcCode.decode` found."""

    bits: np.ndarray
    """The information bits: uint8, (info_bits, frames)."""
    extrinsic: np.ndarray | None
    """Each sent bit's posterior LLR less its input: finite float32, (sent_bits, frames), if asked for."""
    converged: np.ndarray
    """Whether the decided word satisfies every check: bool, (frames,)."""


class LdpcCode:
    """A binary LDPC code, made by `load_code`. It keeps no state between calls, so threads may share it.

    Frames lie along the last axis. A log-likelihood ratio (LLR) is ln P(0) / P(1).

    >>> from scmadesign import load_code
    >>> code = load_code("nr:40/120")
    >>> info = np.random.default_rng(0).integers(0, 2, (code.info_bits, 3), np.uint8)
    >>> llrs = 2.0 - 4.0 * code.encode(info)
    >>> llrs[:5] *= -1
    >>> np.array_equal(code.decode(llrs, iterations=20).bits, info)
    True
    """

    def __init__(
        self, name: str, checks: Checks, sent: np.ndarray, first_parity: int, recipe: tuple[Callable, tuple]
    ) -> None:
        self.name = name
        self._checks, self._sent, self._recipe = checks, sent.astype(np.uint32), recipe
        self._encoder = Encoder(checks, first_parity)
        self._info_positions = self._encoder.info_positions
        if not checks.recoverable(sent)[self._info_positions].all():
            raise InputError(
                "the rate is too high: so many bits are punctured that the decoder cannot find them, even "
                "without noise; send more bits"
            )

    @property
    def info_bits(self) -> int:
        """K, the information bits in a frame."""
        return len(self._info_positions)

    @property
    def sent_bits(self) -> int:
        """N, the bits sent for a frame."""
        return len(self._sent)

    @property
    def rate(self) -> float:
        """K / N."""
        return self.info_bits / self.sent_bits

    @functools.cached_property
    def fingerprint(self) -> str:
        """Sixteen hexadecimal digits that depend on the code, and not on its name or its file's layout."""
        parts = self._checks.starts, self._checks.members, self._sent, self._info_positions
        joined = np.concatenate([[len(part) for part in parts], *parts])
        return hashlib.sha256(joined.astype("<u4").tobytes()).hexdigest()[:16]

    def encode(self, info: np.ndarray) -> np.ndarray:
        """Turn bits, (info_bits, frames), into the bits to send: uint8, (sent_bits, frames)."""
        info = numbers("the information bits", info, BITS, bits=self.info_bits, frames=None)
        return self._encoder.encode(info.astype(np.uint8, copy=False), self._sent)

    def decode(self, llrs: np.ndarray, iterations: int, extrinsic: bool = False) -> Decoded:
        """Decode LLRs, (sent_bits, frames), by layered sum-product.

        Each frame gets at least one iteration, and stops once it satisfies every check. LLRs are clipped to
        plus or minus 16 first, so they may be infinite; the extrinsic values subtract the clipped input.
        """
        require_integer("the number of decoder iterations", iterations, most=MAX_ITERATIONS)
        llrs = numbers("the LLRs", llrs, LLRS, bits=self.sent_bits, frames=None)
        if llrs.dtype == bool:
            raise InputError("the LLRs must be real numbers, and not bits")
        with np.errstate(over="ignore"):
            llrs = llrs.astype(np.float32, copy=False)
        return Decoded(
            *decode_frames(self._checks, self._sent, self._info_positions, llrs, int(iterations), extrinsic)
        )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, LdpcCode) and self.fingerprint == other.fingerprint

    def __hash__(self) -> int:
        return hash(self.fingerprint)

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle only what builds the code. A worker builds it once, and does not need its file."""
        return self._recipe

    def __repr__(self) -> str:
        return f"<Code {self.name}: {self.info_bits} information bits in {self.sent_bits}>"


def matrix_code(name: str, checks: Checks, sent: np.ndarray) -> LdpcCode:
    """Return the code that sends these positions of each word."""
    return _matrix_code(name, zlib.compress(pickle.dumps((checks, sent))))


@functools.lru_cache(_CACHED_CODES)
def nr_code(info_bits: int, sent_bits: int) -> LdpcCode:
    """Return the 5G code of these sizes."""
    checks, sent = nr_checks(info_bits, sent_bits)
    name, recipe = f"nr:{info_bits}/{sent_bits}", (nr_code, (info_bits, sent_bits))
    return LdpcCode(name, checks, sent, info_bits, recipe)


@functools.lru_cache(_CACHED_CODES)
def _matrix_code(name: str, compressed: bytes) -> LdpcCode:
    checks, sent = pickle.loads(zlib.decompress(compressed))
    return LdpcCode(name, checks, sent, 0, (_matrix_code, (name, compressed)))
