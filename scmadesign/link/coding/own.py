"""A user's own channel code: the protocol that it must fit, and the checks around its calls."""

import hashlib
from typing import Any, Protocol, runtime_checkable

import numpy as np

from scmadesign.errors import InputError, option, require_integer
from scmadesign.link.coding.code import Decoded
from scmadesign.link.coding.nr import MAX_SENT_BITS
from scmadesign.link.shapes import BITS, LLRS, ONE_AT_A_TIME, name_of, numbers

# The trial frames span any code's waterfall. Where decoding fails, the wrong bits tell decoders apart.
_TRIAL_EBN0_DB = np.linspace(-3, 6, 37)
_SURE_LLR = 12.0
# Beyond this, an LLR changes no decision, and the detector's float32 could overflow.
_LARGEST_LLR = 60.0


@runtime_checkable
class Code(Protocol):
    """The protocol of a binary channel code, for the keyword `code`. The codes of `load_code` fit it.

    Frames lie along the last axis. A log-likelihood ratio (LLR) is ln P(0) / P(1). The same input must always
    give the same output. An attribute `name` is used in tables, if there is one.

    >>> from scmadesign import load_code
    >>> isinstance(load_code("nr:40/120"), Code)
    True
    """

    @property
    def info_bits(self) -> int:
        """The number of information bits in a frame."""

    @property
    def sent_bits(self) -> int:
        """The number of bits that are sent for a frame."""

    def encode(self, info: np.ndarray, /) -> np.ndarray:
        """Encode bits of the shape (info_bits, frames) into the bits to send, (sent_bits, frames)."""

    def decode(self, llrs: np.ndarray, iterations: int, /, extrinsic: bool = False) -> Any:
        """Decode LLRs of the shape (sent_bits, frames), in at most so many iterations.

        Return the decided information bits. If `extrinsic` is true, return the following three values.

        bits: the information bits, of the shape (info_bits, frames).
        extrinsic: the final LLR of each sent bit minus its input LLR, of the shape (sent_bits, frames).
        converged: a boolean for each frame, which says that the frame passes a check such as a CRC, and needs
            no further detection. It may be None.
        """


class OwnCode:
    """A user's code, whose every answer is checked.

    Its `fingerprint` is a digest of what it makes of fixed trial frames, with the run's own arguments.
    """

    def __init__(self, code: Code, iterations: int, extrinsic: bool) -> None:
        self._code, self.name = code, str(getattr(code, "name", type(code).__name__))
        if missing := [
            key for key in ("info_bits", "sent_bits", "encode", "decode") if not hasattr(code, key)
        ]:
            raise InputError(f"{self.name} lacks {' and '.join(missing)}, which a code needs")
        if isinstance(code, type):
            raise InputError(f"give an instance of the code, such as {code.__name__}(), and not its class")
        name_of(code.decode, "decode(llrs, iterations, extrinsic=False)", None, 1, extrinsic=False)
        require_integer(f"sent_bits of {self.name}", code.sent_bits, most=MAX_SENT_BITS)
        require_integer(f"info_bits of {self.name}", code.info_bits, most=code.sent_bits)
        self.info_bits, self.sent_bits = int(code.info_bits), int(code.sent_bits)
        self.fingerprint = self._try_out(iterations, extrinsic)

    def encode(self, info: np.ndarray) -> np.ndarray:
        """As `Code.encode`."""
        with ONE_AT_A_TIME:
            what, words = f"the bits from encode of {self.name}", self._code.encode(info.copy())
            return numbers(what, words, BITS, bits=self.sent_bits, frames=info.shape[1]).astype(np.uint8)

    def decode(self, llrs: np.ndarray, iterations: int, extrinsic: bool = False) -> Decoded:
        """As `Code.decode`."""
        frames = llrs.shape[1]
        with ONE_AT_A_TIME:
            answer = self._code.decode(llrs.copy(), iterations, extrinsic=extrinsic)
            if not (extrinsic or isinstance(answer, tuple | list)):
                answer = answer, None, None
            if not isinstance(answer, tuple | list) or len(answer) != 3:
                raise InputError(
                    f"decode of {self.name} must return three values, bits, extrinsic and converged, "
                    f"or without {option('outer_iterations')} the bits alone"
                )
            (bits, soft, converged), source = answer, f"from decode of {self.name}"
            bits = numbers(f"the bits {source}", bits, BITS, bits=self.info_bits, frames=frames)
            converged = np.zeros(frames) if converged is None else converged
            converged = numbers(f"converged {source}", converged, BITS, frames=frames)
            if extrinsic:
                what = f"for {option('outer_iterations')}, the extrinsic LLRs {source}"
                soft = numbers(what, soft, LLRS, bits=self.sent_bits, frames=frames)
                soft = soft.astype(float).clip(-_LARGEST_LLR, _LARGEST_LLR).astype(np.float32)
            return Decoded(bits.astype(np.uint8), soft if extrinsic else None, converged.astype(bool))

    def _try_out(self, iterations: int, extrinsic: bool) -> str:
        """Refuse a code that fails without noise, and return a digest of its answers with noise."""
        random = np.random.default_rng(0)
        info = random.integers(0, 2, (self.info_bits, len(_TRIAL_EBN0_DB)), np.uint8)
        words = self.encode(info)
        signs = 1 - 2 * words.astype(np.float32)
        if not np.array_equal(self.decode(_SURE_LLR * signs, iterations).bits, info):
            raise InputError(
                f"{self.name} does not decode its own words without noise: check that frames lie along the "
                "last axis, and that a positive LLR means the bit 0"
            )
        mean = 4 * self.info_bits / self.sent_bits * 10 ** (_TRIAL_EBN0_DB / 10)
        llrs = mean * signs + np.sqrt(2 * mean) * random.standard_normal(signs.shape)
        bits, soft, converged = self.decode(llrs.astype(np.float32), iterations, extrinsic)
        # Half precision mostly hides the last digits, in which processors differ.
        parts = words, bits, converged, np.zeros(0) if soft is None else soft.astype("<f2")
        return hashlib.sha256(b"".join(part.tobytes() for part in parts)).hexdigest()[:16]
