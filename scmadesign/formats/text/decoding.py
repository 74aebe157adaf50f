"""Text as editors, spreadsheets and PDF viewers leave it: its encoding, and its numbers."""

import re

from scmadesign.formats.limits import MAX_TEXT_BYTES, damage_reported, require_bytes

_WIDE_ENCODINGS = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")
# Python escapes a byte that is not UTF-8 as a lone surrogate. This table gives its letter in Windows-1252.
_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(0x80, 0x100)}
_LOOKALIKES = {
    **{code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)},  # Full-width ASCII.
    **dict.fromkeys((0x2212, 0xFE63, *range(0x2010, 0x2015)), ord("-")),
    **dict.fromkeys((0x0C, 0xA0, 0x202F, 0x205F, 0x3000, *range(0x2000, 0x200B)), ord(" ")),
    **dict.fromkeys((0x85, 0x2028, 0x2029), ord("\n")),
    **dict.fromkeys((0x1D456, 0x2148), ord("i")),
    **dict.fromkeys((0x1D457, 0x2149), ord("j")),
    **dict.fromkeys((0xFEFF, 0x2060, *range(0x200B, 0x2010))),
}
_BINARY = re.compile(r"[\0-\x08\x0e-\x19\x1c-\x1f]")

UNSIGNED = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eEdD][+-]?[0-9]+)?"
_SIZE = rf"(?:{UNSIGNED}|nan|inf(?:inity)?)"
IMAGINARY = rf"(?:1?[ij]\*{_SIZE}|[ij]{_SIZE}|{_SIZE}\*1?[ij]|{_SIZE}[ij]|[ij])"
_REAL = re.compile(rf"[+-]?{_SIZE}", re.IGNORECASE)
_COMPLEX = re.compile(rf"(?:([+-]?{_SIZE})(?=[+-]))?(\+?-|\+?)({IMAGINARY})", re.IGNORECASE)
_UNIT = re.compile(r"^1?[ij]\*|\*1?[ij]$|^[ij](?!nf)|[ij]$", re.IGNORECASE)
_SPACED_OPERATOR = re.compile(r" ?([+*-]) ?| (?=[ij]$)", re.IGNORECASE)


def decode_text(data: bytes) -> str | None:
    """Return the text with plain line ends, or None for binary data.

    Numbers are ASCII in every code page, so a byte that is not UTF-8 is read as Windows-1252: a wrong guess
    garbles only a comment or a title. A statistical guess of the encoding garbles short tables of numbers.
    """
    encoding = next((name for name in _WIDE_ENCODINGS if _starts_in(name, data)), "utf-8")
    if _BINARY.search(data[:4096].decode(encoding, "replace")):
        return None
    require_bytes("a text file", len(data), MAX_TEXT_BYTES)
    with damage_reported(f"{encoding.upper()} text"):
        text = data.decode(encoding, "surrogateescape").translate(_WINDOWS_1252)
    return re.sub(r"\r\r?\n|\r", "\n", text.rstrip("\x1a").lstrip("\ufeff"))


def _starts_in(encoding: str, data: bytes) -> bool:
    """Whether the data start with this encoding's byte-order mark, or are mostly ASCII when read in it."""
    start = data[:512].decode(encoding, "replace")
    return start.startswith("\ufeff") or 2 * sum(map(str.isascii, start)) > len(start)


def plain_characters(text: str) -> str:
    """Replace typeset signs and spaces, such as the Unicode minus, by their ASCII twins."""
    return text.translate(_LOOKALIKES)


def parse_real(text: str) -> float:
    """Convert what UNSIGNED matches, Fortran's exponent included."""
    return float(text.lower().replace("d", "e"))


def parse_number(cell: str) -> complex | None:
    """Return the number in a cell, or None if it holds anything else.

    >>> [parse_number(cell) for cell in ("0.5 - j0.25", "(1+2I)", "1j*0.13", "-i", "1 2")]
    [(0.5-0.25j), (1+2j), 0.13j, -1j, None]
    """
    if len(cell) > 200:
        return None
    text = " ".join(cell.split())
    # Python puts a complex number in parentheses. Around a real one they may be a spreadsheet's minus.
    if text.startswith("(") and text.endswith(")") and not re.fullmatch(UNSIGNED, text[1:-1].strip()):
        text = text[1:-1].strip()
    if " " in text:
        text = _SPACED_OPERATOR.sub(r"\1", text)
    if not text.isascii():
        return None
    if _REAL.fullmatch(text):
        return complex(parse_real(text))
    if not (match := _COMPLEX.fullmatch(text)):
        return None
    size = parse_real(_UNIT.sub("", match[3], count=1) or "1")
    return complex(parse_real(match[1] or "0"), -size if "-" in match[2] else size)
