"""A checksum over the whole of an HDF5 or MAT file, which shows that it is exactly as we wrote it."""

import zlib

_LABEL = b"scmadesign CRC-32 "
_DIGITS = 8
# A writer puts this text in its file, in a place that no checksum of the format itself covers.
BLANK_CHECKSUM = _LABEL + b"0" * _DIGITS


def with_checksum(data: bytes) -> bytes:
    """Fill in the blank checksum. It covers all bytes but its own text.

    >>> with_checksum(b"header, " + BLANK_CHECKSUM + b", numbers")
    b'header, scmadesign CRC-32 1e814905, numbers'
    """
    before, label, rest = data.partition(_LABEL)
    after = rest[_DIGITS:]
    return before + label + b"%08x" % zlib.crc32(before + after) + after


def is_intact(data: bytes) -> bool:
    """Whether the file has our checksum, and no byte of it has changed."""
    return _LABEL in data and data == with_checksum(data)
