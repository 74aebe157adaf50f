"""The channel: a fading model, a direction, and their parameters."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from scmadesign.codebook import Codebook
from scmadesign.errors import InputError, option, require_choice, require_integer, require_number
from scmadesign.link.channels.own import OwnFading, checked_subcarriers
from scmadesign.link.channels.waveform import OwnWaveform
from scmadesign.link.shapes import MAX_ANTENNAS

# Each model of fading, and the fields of `Channel` that apply to it and not to every channel.
MODELS = {
    "rayleigh": ("exclude_poorest",),
    "flat": ("exclude_poorest",),
    "rician": ("exclude_poorest", "rician_k"),
    "ofdm": ("exclude_poorest", "subcarriers", "fft_size", "taps", "last_tap_db", "delays", "tap_powers_db"),
}
CHANNELS = ("awgn", *(f"{model}-{way}" for model in MODELS for way in ("downlink", "uplink")))
# Beyond this spread, the detector's single precision would lose the weakest user.
MAX_USER_POWER_DB = 60
# The options with a value for each user: what a value is called, and its limits.
_LISTS: dict[str, tuple[str, dict[str, float]]] = {
    "user_powers": ("a user's power in dB", {"least": -MAX_USER_POWER_DB, "most": MAX_USER_POWER_DB}),
    "path_loss_db": (
        "a path loss in dB, relative to the place where Eb/N0 is stated,",
        {"least": -MAX_USER_POWER_DB, "most": MAX_USER_POWER_DB},
    ),
    "activity": ("a user's probability of sending", {"above": 0, "most": 1}),
    "delays": ("a tap's delay in samples", {"least": 0}),
    "tap_powers_db": ("a tap's power in dB", {"least": -300, "most": 300}),
}


@dataclass(frozen=True)
class Channel:
    """A channel by name, with its parameters. Blocks, antennas and (in the uplink) users fade independently.

    name: `awgn`, or a model followed by `-downlink` (one gain for each resource) or `-uplink` (one for each
        user and resource). `rayleigh` and `rician` fade each resource independently, `flat` fades all
        together, and `ofdm` takes subcarriers of a multipath channel.
    antennas: the number of receive antennas. Eb/N0 is that at each antenna.
    rician_k: the power of the direct path divided by the scattered power. The direct path has a random phase.
    subcarriers: `consecutive` (in the middle of the band), `separated` (evenly spread), or a number for each
        resource, counted from 1.
    fft_size, taps, last_tap_db: the number of subcarriers of an `ofdm` channel, its number of taps, and the
        level of the last tap. The taps' amplitudes fall evenly in dB from 0 to that level.
    delays, tap_powers_db: any other delay profile: each tap's delay in samples, and its mean power. The
        powers are scaled to a sum of 1.
    exclude_poorest: the share of the fades to leave out. The poorest are those with the least power, summed
        over resources and antennas. The others are not rescaled.
    user_powers: the power in dB at which each user's codewords are transmitted, relative to the others. Their
        mean is still what Eb/N0 says. For near and far users, use `path_loss_db`.
    csi_error: the variance of the receiver's error on each gain, as a share of the gain's power.
    path_loss_db: each user's loss. Nothing is rescaled, so Eb/N0 is that at no loss. In an uplink it weakens
        the user's gains. Otherwise each user has a receiver of its own, at which only its own bits count.
    activity: the probability that a user sends in a block, or with a code in a frame: one for all users, or
        one for each. The receiver knows the probabilities, and must find out who sends.
    own: your own samples, function or waveform, as `evaluate` has checked them. Pass those as its keyword
        `channel`, and do not set this field.

    >>> Channel("rician-downlink", rician_k=3).direct_share
    0.75
    """

    name: str = "awgn"
    antennas: int = 1
    rician_k: float = 4.0
    subcarriers: str | Sequence[int] = "consecutive"
    fft_size: int = 256
    taps: int = 18
    last_tap_db: float = -48.0
    exclude_poorest: float = 0.0
    user_powers: Sequence[float] | None = None
    csi_error: float | None = None
    own: OwnFading | OwnWaveform | None = None
    path_loss_db: Sequence[float] | None = None
    activity: float | Sequence[float] | None = None
    delays: Sequence[float] | None = None
    tap_powers_db: Sequence[float] | None = None

    def __post_init__(self) -> None:
        if self.own is None:
            require_choice("channel", self.name, CHANNELS)
        elif self.antennas != self.own.antennas:
            raise InputError(f"{option('antennas')} is fixed by the shape of the {self.name} channel's gains")
        elif self.csi_error and (self.waveform or self.own.estimation_error is not None):
            raise InputError(f"{option('csi_error')} does not apply to a channel that gives estimates")
        require_integer("the number of antennas", self.antennas, most=MAX_ANTENNAS)
        require_number("the Rician K factor", self.rician_k, least=0)
        require_integer("the FFT size", self.fft_size, most=2**16)
        require_integer(
            "the number of taps", self.taps, most=None if self.delays is not None else self.fft_size
        )
        require_number("the last tap's level in dB", self.last_tap_db, least=-300, most=0)
        require_number("the share of channels left out", self.exclude_poorest, least=0, most=0.99)
        object.__setattr__(self, "subcarriers", checked_subcarriers(self.subcarriers, self.fft_size))
        for name, (what, limits) in _LISTS.items():
            if (given := getattr(self, name)) is not None:
                values = list(given) if np.iterable(given) and not isinstance(given, str) else [given]
                for value in values:
                    require_number(what, value, **limits)
                is_shared = name == "activity" and len(values) == 1
                object.__setattr__(self, name, float(values[0]) if is_shared else tuple(map(float, values)))
        if self.csi_error is not None:
            require_number(option("csi_error"), self.csi_error, least=0, below=1)
            object.__setattr__(self, "csi_error", float(self.csi_error) or None)
        if self.model == "ofdm":
            self._check_delay_profile()
        applying = {*self.settings(), "own"}
        for each in fields(self):
            if each.name not in applying and getattr(self, each.name) != each.default:
                raise InputError(f"{option(each.name)} does not apply to the {self.name} channel")

    @property
    def model(self) -> str:
        """The name without its direction, or `own` for the user's own channel."""
        return "own" if self.own else self.name.partition("-")[0]

    @property
    def waveform(self) -> OwnWaveform | None:
        """The user's waveform, if the link has one in place of a gain on each resource."""
        return self.own if isinstance(self.own, OwnWaveform) else None

    def tried(self, users: int, resources: int) -> "Channel":
        """The channel for a system of this size, which a waveform needs for its trial."""
        if self.waveform is None:
            return self
        return replace(self, own=(own := self.waveform.tried(users, resources)), antennas=own.antennas)

    @property
    def is_uplink(self) -> bool:
        """Whether each user has its own gains."""
        return self.own.is_uplink if self.own else self.name.endswith("uplink")

    @property
    def has_own_receivers(self) -> bool:
        """Whether each user has a receiver of its own: there is path loss, and this is no uplink."""
        return self.path_loss_db is not None and not self.is_uplink

    @property
    def has_silent_users(self) -> bool:
        """Whether some user does not always send."""
        return self.activity is not None and bool(np.any(np.less(self.activity, 1)))

    @property
    def estimation_error(self) -> float:
        """The variance of the receiver's error on a gain, which is 0 if it knows the gains."""
        return self.csi_error or (self.own.estimation_error if self.own else None) or 0.0

    @property
    def reuse_per_fade(self) -> float:
        """One over the number of independent samples that are drawn from, or 0 where every fade is new."""
        return self.own.coherence / self.own.samples if self.own and self.own.samples else 0.0

    @property
    def is_fading(self) -> bool:
        """Whether the channel has gains other than 1."""
        return self.model != "awgn"

    @property
    def is_correlated(self) -> bool:
        """Whether this is a built-in model in which the resources' gains depend on each other."""
        return self.model in ("flat", "ofdm")

    @property
    def direct_share(self) -> float:
        """The share of a gain's power that does not fade."""
        if self.own:
            self.own.refuse("this computation")
        return {"awgn": 1.0, "rician": self.rician_k / (1 + self.rician_k)}.get(self.model, 0.0)

    def amplitudes(self, users: int) -> np.ndarray:
        """The factor on each user's codewords that `user_powers` asks for, with a mean square of 1."""
        powers = 10 ** (self._of_users("user_powers", users, 0.0) / 10)
        return np.sqrt(powers / powers.mean())

    def path_amplitudes(self, users: int) -> np.ndarray:
        """The factor that path loss puts on what reaches each user, or in an uplink on what it sends."""
        return 10 ** (-self._of_users("path_loss_db", users, 0.0) / 20)

    def receivers(self, users: int) -> list[tuple[np.ndarray, float]]:
        """The link's receivers. Each comes with the users that it serves, as a mask, and its factor on N0.

        A loss before a user's own receiver is the same as louder noise there. Users at one loss share one.

        >>> [(own.tolist(), round(factor)) for own, factor in Channel(path_loss_db=[0, 10, 0]).receivers(3)]
        [([True, False, True], 1), ([False, True, False], 10)]
        """
        if not self.has_own_receivers:
            return [(np.ones(users, bool), 1.0)]
        amplitudes = self.path_amplitudes(users)
        return [(amplitudes == each, float(each**-2)) for each in np.unique(amplitudes)[::-1]]

    def uplink_amplitudes(self, users: int) -> np.ndarray:
        """The `path_amplitudes` where they belong to the gains, as in an uplink, and otherwise ones."""
        return np.ones(users) if self.has_own_receivers else self.path_amplitudes(users)

    def activities(self, users: int) -> np.ndarray:
        """Each user's probability of sending."""
        return self._of_users("activity", users, 1.0)

    def received(self, codebook: Codebook) -> Codebook:
        """The codebook with the users' powers and a mean energy of 1, before fading and path loss."""
        return Codebook(codebook.codewords * self.amplitudes(codebook.users)[:, None, None]).normalized()

    def settings(self) -> dict[str, Any]:
        """The parameters that apply to this channel."""
        unused = {"own"}.union(*MODELS.values()) - set(MODELS.get(self.model, ()))
        unused |= {"taps", "last_tap_db"} if self.delays else set()
        used = {key: value for key, value in vars(self).items() if key not in unused}
        used |= self.own.settings() if self.own else {}
        return {key: value for key, value in used.items() if value is not None}

    def _check_delay_profile(self) -> None:
        if self.delays is None and self.tap_powers_db is None:
            return
        delays, powers = option("delays"), option("tap_powers_db")
        if not self.delays or len(self.delays) != len(self.tap_powers_db or ()):
            raise InputError(f"{delays} and {powers} go together, with one value in each for every tap")
        require_number(
            f"a delay, with an FFT size of {self.fft_size},", max(self.delays), below=self.fft_size
        )
        for name in ("taps", "last_tap_db"):
            if getattr(self, name) != getattr(Channel, name):
                raise InputError(f"give {option(name)} or {delays}, not both")

    def _of_users(self, name: str, users: int, usual: float) -> np.ndarray:
        """An option's value for each user, which is `usual` if the option is not given."""
        values = getattr(self, name)
        if isinstance(values, tuple) and len(values) != users:
            raise InputError(
                f"{option(name)} needs one value for each of the {users} users, not {len(values)}"
            )
        return np.full(users, usual if values is None else values)


def mean_decay(exponents: np.ndarray, direct_share: float) -> tuple[np.ndarray, np.ndarray]:
    """Return log E[exp(-x |h|^2)] for one gain h at each exponent x, and its derivative by x.

    This is all that a union bound needs of a gain. It is -x in AWGN, and -log(1 + x) in Rayleigh fading.
    """
    scattered = (1 - direct_share) * exponents
    shrink = 1 / (1 + scattered)
    logarithm = -np.log1p(scattered) - direct_share * exponents * shrink
    return logarithm, -(1 - direct_share + direct_share * shrink) * shrink
