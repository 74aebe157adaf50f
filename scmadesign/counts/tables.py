"""What a table of a curve says, whether a terminal, a notebook or LaTeX shows it."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from scmadesign.counts.coded_points import CodedPoint
from scmadesign.counts.estimates import Rate
from scmadesign.counts.metric_names import short_name
from scmadesign.counts.points import BerPoint
from scmadesign.counts.quoted_points import QuotedPoint

# A curve's settings hold each of a waveform's parameters under this prefix and the parameter's name.
WAVEFORM_PREFIX = "waveform_"
# Computed rates that may stand beside a simulated BER.
REFERENCE_LABELS = {"ber_bound": "union bound", "ber_analytic": "analytic"}


def point_row(
    point: BerPoint, metric: str, estimate: Callable[[BerPoint, str], Rate], beside_worst_user: bool
) -> dict[str, Any]:
    """The cells of one point under their titles, with `metric` first. `estimate` gives it its marks."""
    if isinstance(point, QuotedPoint):
        rates = {short_name(each): point.rate(each) for each in point.metrics}
        if metric not in point.counts:
            return rates
        return rates | {f"95% interval of the {short_name(metric)}": _interval(point, metric)}
    row: dict[str, Any] = {short_name(metric): "", "95% interval": ""}
    if point.has(metric):  # A varied activity may reach 1, at which no user can be missed.
        row = {short_name(metric): estimate(point, metric), "95% interval": _interval(point, metric)}
    if beside_worst_user:
        row["worst user"] = point.rate("worst_user_ber")
    if metric == "worst_user_fer":
        row[short_name("worst_user_ber")] = point.rate("worst_user_ber")
    row |= {short_name(other): point.rate(other) for other in point.metrics if other != metric}
    if isinstance(point, CodedPoint):
        if metric != "ser":
            row["SER before decoding"] = row.pop("SER")
        row |= {"wrong frames": point.frame_errors, "frames": point.frames}
    else:
        if point.sampling == "plain":  # Importance sampling's raw count would mislead.
            row["errors"] = point.bit_errors
        row["bits"] = point.bits
    return row | references(point, metric)


def as_text(rows: Sequence[Mapping[str, Any]]) -> tuple[list[str], list[list[str]]]:
    """The titles and the cells of a table as text. Where a row lacks a title, its cell is empty."""
    titles = list(dict.fromkeys(title for row in rows for title in row))
    return titles, [[str(row.get(title, "")) for title in titles] for row in rows]


def references(point: BerPoint, metric: str) -> dict[str, str]:
    """The computed rates that stand beside this metric, under their titles."""
    keys = {label: key.replace("ber", metric, 1) for key, label in REFERENCE_LABELS.items()}
    return {label: f"{point.extras[key]:.2e}" for label, key in keys.items() if key in point.extras}


def shared_settings(settings: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """The settings of several links as one. Where they differ, a setting is the tuple of its values."""
    keys = dict.fromkeys(key for each in settings for key in each)
    values = {key: tuple(dict.fromkeys(each[key] for each in settings if key in each)) for key in keys}
    return {key: own[0] if len(own) == 1 else own for key, own in values.items()}


def link_phrases(settings: Mapping[str, Any]) -> dict[str, str]:
    """The channel, the code and the receiver of a curve in words, as far as its settings state them.

    >>> link_phrases({"channel": "awgn", "detector": "mpa", "iterations": 6})
    {'channel': 'AWGN channel', 'code': 'no channel code', 'receiver': 'MPA detector with 6 iterations'}
    """

    def stated(phrases: dict[str, str]) -> list[str]:
        """A setting at its neutral value, such as one antenna, goes without saying."""
        values = {key: settings[key] for key in phrases if settings.get(key) not in (None, _NEUTRAL.get(key))}
        return [phrases[key].format(_word(value)) for key, value in values.items()]

    detector = " with ".join(stated({"detector": "{} detector", "iterations": "{} iterations"}))
    names = [key.removeprefix(WAVEFORM_PREFIX) for key in settings if key.startswith(WAVEFORM_PREFIX)]
    parameters = [f"{name} {_word(settings[WAVEFORM_PREFIX + name])}" for name in names if name != "blocks"]
    parts = {
        "system": stated(_SYSTEM),
        "channel": stated(_CHANNEL) + parameters,
        "code": stated(_CODE) or ["no channel code"] * bool(settings),
        "receiver": [detector] * bool(detector) + stated(_DECODER),
    }
    return {
        part: ", ".join(words).replace(" 1 iterations", " 1 iteration")
        for part, words in parts.items()
        if words
    }


_SYSTEM = {"baseline": "{}", "scheme": "scheme {}", "precoder": "precoder {}"}
_CHANNEL = {
    "channel": "{} channel",
    "rician_k": "Rician factor {}",
    "taps": "{} taps",
    "delays": "tap delays of {} samples",
    "tap_powers_db": "tap powers of {} dB",
    "fft_size": "{} subcarriers",
    "subcarriers": "resources on subcarriers: {}",
    "exclude_poorest": "poorest share {} left out",
    "antennas": "{} antennas",
    "user_powers": "user powers of {} dB",
    "path_loss_db": "path losses of {} dB",
    "activity": "activity {}",
    "csi_error": "channel estimation error {}",
    "fade_blocks": "fades of {} blocks",
    "ebn0_db": "Eb/N0 of {} dB",
    "esn0_db": "Es/N0 of {} dB",
}
_CODE = {"code": "code {}", "info_bits": "{} information bits", "sent_bits": "{} bits sent"}
_DECODER = {"decoder_iterations": "{} decoder iterations", "outer_iterations": "{} outer iterations"}
_NEUTRAL = {"antennas": 1, "fade_blocks": 1, "outer_iterations": 1, "exclude_poorest": 0, "csi_error": 0}
_PROPER_WORDS = {
    **{word: word.upper() for word in ("awgn", "ofdm", "mpa", "epa", "ml")},
    **{word: word.title() for word in ("rayleigh", "rician")},
    "iid": "i.i.d. Rayleigh",
}


def _word(value: Any) -> str:
    if isinstance(value, list | tuple):
        return (" or " if value and isinstance(value[0], tuple) else "/").join(map(_word, value))
    if isinstance(value, float):
        return f"{value:g}"
    first, *rest = str(value).split("-")
    is_model = first in _PROPER_WORDS and set(rest) <= {"uplink", "downlink"}
    return " ".join([_PROPER_WORDS[first], *rest]) if is_model else str(value)


def _interval(point: BerPoint, metric: str) -> str:
    return "{:.2e} to {:.2e}".format(*point.interval_of(metric))
