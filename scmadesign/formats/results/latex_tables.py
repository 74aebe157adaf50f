"""Results as LaTeX tables for a paper. They need no packages, and fit IEEEtran's column or page."""

import collections
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal
from typing import Any, NamedTuple

from scmadesign.counts.crossing import Crossing
from scmadesign.counts.curves import AXIS_LABELS, OPTION_LABELS, Curve, axis_label, shown_metric
from scmadesign.counts.estimates import THIN_MARK, THIN_MEANING, Rate, footnotes
from scmadesign.counts.metric_names import long_name, short_name
from scmadesign.counts.points import FOR_TARGET, METRICS, points_with
from scmadesign.counts.tables import link_phrases
from scmadesign.errors import InputError, option, warn
from scmadesign.formats.results.comparing import gains_over_each, merged
from scmadesign.formats.text.cells import latex_text
from scmadesign.formats.text.latex import tabular

_AXES = {"ebn0_db": "$E_b/N_0$ (dB)", "esn0_db": "$E_s/N_0$ (dB)"}
# Each figure's heading, its decimals, and the note that explains it.
_FIGURES = {
    "med": ("MED", 4, "MED: minimum Euclidean distance"),
    "mpd": ("MPD", 4, "MPD: minimum product distance"),
    "papr_db": ("PAPR (dB)", 2, "PAPR: peak-to-average power ratio"),
    "threshold_db": ("Threshold (dB)", 2, "Threshold: the $E_b/N_0$ at which all users carry the code rate"),
}
_GRAPH_FIGURES = {
    "diversity": ("Diversity", 0, "Diversity: the order of diversity in fading"),
    "short_cycles": ("Short cycles", 0, "Short cycles: pairs of users that share several resources"),
    "mpa_operations": ("MPA", 0, "MPA: multiply-adds for a block in one iteration of message passing"),
    "exact_operations": ("Exact", 0, "Exact: multiply-adds for a block in exact detection"),
}
# So many rates fit beside the axis in one of IEEEtran's columns, and across both; so many rows fit a page.
_IN_A_COLUMN = 3
_ACROSS_THE_PAGE = 7
_ROWS = 40
# The width of a column of IEEEtran, and that of a digit, in em of a table's type.
_COLUMN_EM = 31.5
_DIGIT_EM = 0.5
# Users' energies count as equal up to this ratio, which allows for the rounding of a printed codebook.
_EQUAL_ENERGIES = 1.02
# The room for a name, in em: above a column of rates, and at the start of a row of figures or of gains.
_HEADING_EM = 5.8
_ROW_NAME_EM = 13
_TARGET_NAME_EM = 10
_LETTER_EM = 0.58
# The room for the heading of the gains, which is about the width of a gain with its interval.
_GAIN_HEADING_EM = 8
# A longer word in a caption or a note, such as a code file's path, may be broken anywhere.
_LONGEST_CAPTION_WORD = 20


class _Table(NamedTuple):
    """A table's cells. `kind` ends its label. The caption is one short phrase, and the notes stand below.

    is_narrow: whether the cells are so short that the table fits one column, however many a row has.
    """

    kind: str
    caption: str
    notes: Sequence[str]
    header: list[str]
    rows: list[list[str]]
    first_column: str
    is_narrow: bool = False


def encode(
    curves: Sequence[Curve], name: str, metric: str | None, target: float | None, gain_of: str | None
) -> bytes:
    """Return tables of the codebooks' figures, if there are any, and one of the rates along each axis.

    Without a `metric`, the tables give the bit error rate, and the frame error rate of coded links.
    A further table has the Eb/N0 for the `target` of that metric, or else for each that the runs aimed at.
    The file's `name` goes into each label, so that the tables of several files can share a paper.
    """
    aims = [(each, curve.settings.get(f"target_{each}")) for curve in curves for each in METRICS]
    aims = [aim for aim in aims if aim[1] is not None] if target is None else [(metric or "ber", target)]
    if gain_of is not None and not aims:
        raise InputError(f"{option('gain_of')} needs a target: give {option('target_ber')}")
    curves = merged(curves)
    tables = [
        _figure_table("metrics", curves, _FIGURES, "Distances and peak power, at $E_s = 1$"),
        _figure_table("complexity", curves, _GRAPH_FIGURES, "Diversity and cost of detection"),
    ]
    for shown, rate in dict.fromkeys(aims):
        having = [curve for curve in curves if any(point.has(shown) for point in curve.ber)]
        for axis in dict.fromkeys(curve.axis for curve in having):
            if target is not None or axis in AXIS_LABELS:
                along = [curve for curve in having if curve.axis == axis]
                tables.append(_target_table(along, shown_metric(along, shown), rate, gain_of))
    for shown in [metric] if metric else ["ber", "fer"]:
        having = [curve for curve in curves if any(metric or point.has(shown) for point in curve.ber)]
        for axis in dict.fromkeys(curve.axis for curve in having):
            along = [curve for curve in having if curve.axis == axis]
            for first in range(0, len(along), _ACROSS_THE_PAGE):
                tables.append(
                    _rate_table(along[first : first + _ACROSS_THE_PAGE], shown_metric(along, shown))
                )
    for axis in dict.fromkeys(curve.axis for curve in curves):
        tables += _information_tables(
            [each for each in curves if each.axis == axis and each.information_bits()], axis
        )
    return "\n".join(_lines(tables, name)).encode()


def _figure_table(
    kind: str, curves: Sequence[Curve], figures: Mapping[str, tuple[str, int, str]], caption: str
) -> _Table:
    # Only a codebook's figures are shown. CIAMA's `diversity` is the slope of a curve.
    records = [record for curve in curves if (record := curve.to_dict()).keys() & _FIGURES.keys()]
    keys = [key for key in figures if any(isinstance(record.get(key), int | float) for record in records)]
    rows = [
        [
            _name(record["name"], _ROW_NAME_EM, "t", r"\raggedright"),
            *(_number(record.get(key), figures[key][1]) for key in keys),
        ]
        for record in records
        if any(key in record for key in keys)
    ]
    meanings = ". ".join(figures[key][2] for key in keys)
    header = ["Codebook", *(figures[key][0] for key in keys)]
    letters = [max(len(cell.strip("$")) for cell in column) for column in zip(header, *rows, strict=True)]
    width_em = min(letters[0] * _LETTER_EM, _ROW_NAME_EM) + sum(letters[1:]) * _DIGIT_EM + len(header)
    return _Table(kind, caption, [f"{meanings}."], header, rows, "l", width_em <= _COLUMN_EM)


def _target_table(curves: Sequence[Curve], metric: str, target: Any, gain_of: str | None) -> _Table:
    crossings, axis = [curve.crossing(target, metric) for curve in curves], _axis(curves[0].axis)
    best, gains = gains_over_each(curves, crossings, gain_of)
    columns = [crossings, gains] if gains else [crossings]
    rows = [
        [_name(curve.name, _TARGET_NAME_EM, "t", r"\raggedright"), *map(_decibels, figures)]
        for curve, *figures in zip(curves, *columns, strict=True)
    ]
    digits, exponent = f"{target:e}".split("e")
    rate = f"{float(digits):g} \\times " * (float(digits) != 1) + f"10^{{{int(exponent)}}}"
    caption = f"{axis} for a {short_name(metric)} of ${rate}$"
    sentences = [*_links(curves), r"Brackets hold 95\% confidence intervals."]
    if any(each.is_thin for each in crossings):
        sentences.append(rf"$\dagger$ marks a figure that rests on {THIN_MEANING}.")
    for curve, crossing in zip(curves, crossings, strict=True):
        if crossing.place_db is None:
            warn(f"{curve.name}: {crossing.note}")
    # Under a bare "Gain", a rival's gain would read as that of the row's own codebook.
    heading = _name(f"Gain of {best} over it (dB)", _GAIN_HEADING_EM, "b", r"\centering")
    header = ["Codebook", axis, heading][: 1 + len(columns)]
    return _Table(f"target-{metric}", caption, sentences, header, rows, "l")


def _decibels(figure: Crossing) -> str:
    if figure.place_db is None:
        return "--"
    ends = [
        f"{end:z.2f}" if math.isfinite(end) else "-" * (end < 0) + r"\infty"
        for end in figure.interval_db or ()
    ]
    return (
        f"${figure.place_db:z.2f}"
        + r"^\dagger" * figure.is_thin
        + "$"
        + f" $[{', '.join(ends)}]$" * bool(ends)
    )


def _axis(axis: str) -> str:
    label = axis_label(axis)
    return _AXES.get(axis) or latex_text(label[0].upper() + label[1:] if axis in OPTION_LABELS else label)


def _rate_table(curves: Sequence[Curve], metric: str) -> _Table:
    axis = curves[0].axis
    # A point that was added for one curve's target would make a row of dashes for the other curves.
    hides = len(curves) > 1 and any(FOR_TARGET in point.extras for curve in curves for point in curve.ber)
    columns = [
        {
            point.position(axis): curve.estimate_at(point, metric)
            for point in points_with(curve.ber, metric)
            if not (hides and FOR_TARGET in point.extras)
        }
        for curve in curves
    ]
    places = sorted({place for column in columns for place in column})
    rows = [[f"${place:g}$", *(_rate(column.get(place)) for column in columns)] for place in places]
    notes = footnotes((cell for column in columns for cell in column.values()), "$<$", r"$\dagger$")
    sentences = [*_links(curves), *(note.replace("%", r"\%").replace("*", "$*$") for note in notes)]
    sentences += ["The points that were added to find the target are left out."] * hides
    header = [_axis(axis), *(_name(curve.name, _HEADING_EM, "b", r"\centering") for curve in curves)]
    return _Table(metric, long_name(metric).capitalize(), sentences, header, rows, "c")


def _information_tables(curves: Sequence[Curve], axis: str) -> Iterator[_Table]:
    columns = [
        (f"{each.name}, {kind}", bits) for each in curves for kind, bits in each.information_bits().items()
    ]
    rates = sorted({each.threshold.rate for each in curves if each.threshold and "code" not in each.settings})
    energy = [
        f"$E_b$ is that of an information bit at code rate {rate:g}." for rate in rates if axis == "ebn0_db"
    ]
    caption, notes = "Mutual information of all users, in bits per block", [*_links(curves), *energy]
    for first in range(0, len(columns), _ACROSS_THE_PAGE):
        names, shown = zip(*columns[first : first + _ACROSS_THE_PAGE], strict=True)
        places = sorted(set().union(*shown))
        rows = [[f"${place:g}$", *(_number(bits.get(place), 2) for bits in shown)] for place in places]
        headings = (_name(name, _HEADING_EM, "b", r"\centering") for name in names)
        yield _Table("information", caption, notes, [_axis(axis), *headings], rows, "c")


def _links(curves: Sequence[Curve]) -> Iterator[str]:
    """Sentences on channel, code and receiver: first what all curves share, then what each has of its own."""
    links = [link_phrases(curve.settings) for curve in curves]
    stated = [link for link in links if link]
    shared = [
        words
        for words in (stated[0].values() if stated else ())
        if all(words in link.values() for link in stated)
    ]
    if sentence := "; ".join(shared):
        first = sentence[0] if "." in sentence.split()[0] else sentence[0].upper()  # A file keeps its name.
        text = latex_text(f"{first}{sentence[1:]}.", _LONGEST_CAPTION_WORD)
        yield re.sub(r", E([bs])/N0 of ", r", $E_\1/N_0$ of ", text)
    names: dict[str, list[str]] = {}
    for curve, link in zip(curves, links, strict=True):
        own = "; ".join(words for words in link.values() if words not in shared)
        names.setdefault(own if link else "link not stated", []).append(curve.name)
    for own, group in names.items():
        if own:
            yield latex_text(f"{', '.join(group)}: {own}.", _LONGEST_CAPTION_WORD)
    energies = {curve.name: curve.to_dict().get("user_energies") or (1,) for curve in curves}
    if unequal := [name for name, own in energies.items() if max(own) > _EQUAL_ENERGIES * min(own)]:
        listed = ", ".join(unequal).removesuffix(".")
        yield latex_text(f"The users have unequal energies in {listed}.", _LONGEST_CAPTION_WORD)


def _lines(tables: Sequence[_Table], name: str) -> Iterator[str]:
    """The tables as LaTeX. A long one is cut into pages, and a label that comes again gets a number."""
    uses: collections.Counter[str] = collections.Counter()
    for kind, caption, notes, header, rows, first_column, is_narrow in tables:
        environment = "table" if is_narrow or len(header) - 1 <= _IN_A_COLUMN else "table*"
        label = "-".join(re.findall("[A-Za-z0-9]+", f"{name} {kind}"))
        for start in range(0, len(rows), _ROWS):
            uses[label] += 1
            yield rf"\begin{{{environment}}}"
            yield r"\centering\setlength{\tabcolsep}{4pt}\renewcommand{\arraystretch}{1.2}"
            yield rf"\caption{{{caption}{' (continued)' * (start > 0)}}}"
            yield rf"\label{{tab:{label}{f'-{uses[label]}' * (uses[label] > 1)}}}"
            blocks = [header], rows[start : start + _ROWS]
            for line in tabular(first_column + "c" * (len(header) - 1), blocks):
                # The gap keeps superscripts and headings of two lines clear of the rule above them.
                yield line + r"\noalign{\vskip 2pt}" * (line == r"\hline")
            if notes:
                yield rf"\par\smallskip{{\footnotesize {' '.join(notes)}\par}}"
            yield from (rf"\end{{{environment}}}", "")


def _name(name: str, room_em: float, anchor: str, alignment: str) -> str:
    """A name as a cell, on several lines if it is long."""
    letters = round(room_em / _LETTER_EM)
    if len(name) <= letters and name.isascii():
        return latex_text(name)
    text = latex_text(name, longest_word=letters)
    # TeX hyphenates a word only after a space and before a penalty.
    return rf"\parbox[{anchor}]{{{room_em}em}}{{{alignment}\strut\hspace{{0pt}}{text}\nobreak\strut}}"


def _number(value: object, decimals: int) -> str:
    # A count of operations can be too large for a float.
    return f"${Decimal(value):z.{decimals}f}$" if isinstance(value, int | float) else "--"


def _rate(estimate: Rate | None) -> str:
    if estimate is None:
        return "--"
    digits, exponent = estimate.digits.split("e")
    marks = estimate.marks.replace(THIN_MARK, r"\dagger")
    before, after = "{<}" * (not estimate.value), f"{{}}^{{{marks}}}" * bool(marks)
    return rf"${before}{digits} \times 10^{{{int(exponent)}}}{after}$"
