"""Users' text in a CSV file, a MAT file or a LaTeX table, where it must stay text."""

import re
import unicodedata

_FORMULA_STARTS = ("=", "+", "-", "@")
_CONTROLS = re.compile(r"[\0-\x08\x0e-\x1f]")
_LETTER = r"[0-9A-Za-z\u00c0-\u017f]"
# A run of so many letters is hardly a word, and has to be cut.
_LONGEST_RUN = 20
_LATEX = {
    **{letter: f"\\{letter}" for letter in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # After the \\ that ends a row of a table, these would be taken for its options.
    "[": "{[}",
    "*": "{*}",
    "`": r"\`{}",
    "\N{EN DASH}": "--",
    "\N{EM DASH}": "---",
    "\N{MINUS SIGN}": "$-$",
    "\N{MULTIPLICATION SIGN}": r"$\times$",
    "\N{PLUS-MINUS SIGN}": r"$\pm$",
    "\N{DEGREE SIGN}": r"$^\circ$",
    "\N{RIGHT SINGLE QUOTATION MARK}": "'",
    **{
        letter: f"\\{name}{{}}"
        for letter, name in zip("ßøØłŁæÆ", ("ss", "o", "O", "l", "L", "ae", "AE"), strict=True)
    },
}
# The combining accents that every LaTeX font has, and their commands.
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327",
        "`'^~=u.\"rHvc",
        strict=True,
    )
)
# The Greek capitals that do not look like Latin ones, and so have a command.
_GREEK_CAPITALS = ("Gamma", "Delta", "Theta", "Lambda", "Xi", "Pi", "Sigma", "Phi", "Psi", "Omega")


def csv_text(text: str) -> str:
    """Return text that a spreadsheet shows and does not compute. Quoting is left to `csv.writer`.

    >>> csv_text("=1+1"), csv_text("deka")
    ("'=1+1", 'deka')
    """
    # Control characters would make it a binary file. Lone surrogates, as in a file's name, have no UTF-8.
    shown = _CONTROLS.sub(lambda found: repr(found[0])[1:-1], text)
    return ("'" * _is_formula(shown) + shown).encode(errors="backslashreplace").decode()


def from_csv_text(cell: str) -> str:
    """Take off the apostrophe that `csv_text` added.

    >>> from_csv_text("'=1+1"), from_csv_text("'tis")
    ('=1+1', "'tis")
    """
    return cell[1:] if cell.startswith("'") and _is_formula(cell[1:]) else cell


def ascii_text(text: str) -> str:
    r"""For a MAT file, write all but printable ASCII as the `\u` escapes of UTF-16, as JSON does.

    MATLAB and Octave disagree on the length of other characters, and then cut the text or refuse the file.
    """

    def escaped(letter: re.Match[str]) -> str:
        units = letter[0].encode("utf-16-be", "surrogatepass").hex(" ", 2).split()
        return "".join(f"\\u{unit}" for unit in units)

    return re.sub("[^ -~]", escaped, text)


def latex_text(text: str, longest_word: int | None = None) -> str:
    r"""Return ASCII that pdflatex prints and does not obey. A letter that it lacks becomes its code point.

    A word of more than `longest_word` letters may break at its punctuation.

    >>> print(latex_text("50% of a_b, M\u00fcller, \u03b1, \u7801"))
    50\% of a\_b, M\"{u}ller, $\alpha$, (U+7801)
    """
    spaced = "".join(" " if unicodedata.category(letter)[0] in "CZ" else letter for letter in text)
    words = unicodedata.normalize("NFC", spaced).split(" ")
    return " ".join(
        r"\allowbreak{}".join("".join(map(_latex_letter, piece)) for piece in _pieces(word, longest_word))
        for word in words
    )


def _pieces(word: str, longest: int | None) -> list[str]:
    """Where a word may break. TeX itself breaks at a hyphen, and hyphenates a run of letters."""
    if longest is None or (len(word) <= longest and word.isascii()):
        return [word]
    most = longest // 2 if re.search(f"{_LETTER}{{{_LONGEST_RUN}}}", word) else _LONGEST_RUN
    return re.findall(rf"(?:{_LETTER}{{1,{most}}}-)*{_LETTER}{{1,{most}}}[_/.,:)]?|.", word)


def _is_formula(text: str) -> bool:
    return text.startswith(("\t", "\r", "\n")) or text.lstrip().startswith(_FORMULA_STARTS)


def _latex_letter(letter: str) -> str:
    if letter.isascii() or letter in _LATEX:
        return _LATEX.get(letter, letter)
    base, *marks = list(unicodedata.normalize("NFD", letter))
    if base.isascii() and base.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{base}}}"
    if greek := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(letter, "")):
        name = greek[2].lower().replace("lamda", "lambda")
        if greek[1] == "CAPITAL" and name.title() in _GREEK_CAPITALS:
            return f"$\\{name.title()}$"
        if "\N{GREEK SMALL LETTER ALPHA}" <= letter <= "\N{GREEK SMALL LETTER OMEGA}" and name != "omicron":
            return f"$\\{name}$"
    return f"(U+{ord(letter):04X})"
