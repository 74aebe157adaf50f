"""Error rates of CIAMA and its baselines, from Wu and Zhou, CIAMA: A new multiple access scheme."""

import functools
import math
import statistics
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Unpack

from scmadesign.antennas.ciama.alignment import PATH_LOSS_EXPONENT, path_loss
from scmadesign.antennas.ciama.bound import PairwiseBound
from scmadesign.antennas.ciama.link import Transmission, TwoStreamLink
from scmadesign.antennas.ciama.receivers import (
    JOINT_DECODERS,
    JointReceiver,
    LinearReceiver,
    virtual_codebook,
)
from scmadesign.codebook import MAX_DECIBELS, Codebook
from scmadesign.constructions.qam import gray_qam
from scmadesign.counts.curves import Curve, Curves
from scmadesign.errors import InputError, listed, naming_too_large, option, refuse_unless, require_integer
from scmadesign.formats.loading import CodebookSource, load_all
from scmadesign.link.detectors.detector import Receiver
from scmadesign.link.experiment import UncodedExperiment
from scmadesign.link.montecarlo import Sweep, Trial, simulate
from scmadesign.link.run_options import RunOptions, decibel_list, split_options
from scmadesign.runtime.checkpoint import fingerprint

# The paper aligns six users. The full chain's memory grows with their number, hence the limit.
USERS, MAX_USERS = 6, 256
# The default Eb/N0 values run from 0 to 25 dB in these steps, before any path loss.
_STEP_DB, _HIGHEST_DB = 5, 25
# The slope is fitted to the last few points, where the curve is straightest. A point with fewer errors than
# this is uncertain by more than half, and would tilt the fit.
_FITTED_POINTS = 3
_FEWEST_FITTED_ERRORS = 20
# A lone QAM symbol has no other users, so one round of message passing is exact.
_RECEIVER_OF_QAM = Receiver("mpa", 1)
_References = Callable[[float], dict[str, float]]


class _Scheme(NamedTuple):
    """`aligned`: interference alignment, not Alamouti's code. `sparse`: an SCMA codebook, not plain QAM."""

    aligned: bool
    sparse: bool
    decoder: str

    @property
    def is_bounded(self) -> bool:
        """Whether its decoder aims at joint ML. Alamouti's columns are orthogonal, so weighting is enough."""
        return self.decoder in JOINT_DECODERS or (self.decoder == "weighted" and not self.aligned)


SCHEMES = {
    "ciama": _Scheme(aligned=True, sparse=True, decoder="joint"),
    "ciama-merged": _Scheme(aligned=True, sparse=True, decoder="merged"),
    "ciama-two-stage": _Scheme(aligned=True, sparse=True, decoder="two-stage"),
    "ciama-weighted": _Scheme(aligned=True, sparse=True, decoder="weighted"),
    "stbc-scma": _Scheme(aligned=False, sparse=True, decoder="joint"),
    "stbc-scma-two-stage": _Scheme(aligned=False, sparse=True, decoder="two-stage"),
    "stbc-scma-weighted": _Scheme(aligned=False, sparse=True, decoder="weighted"),
    "bia-zf": _Scheme(aligned=True, sparse=False, decoder="weighted"),
    "bia-mmse": _Scheme(aligned=True, sparse=False, decoder="mmse"),
    "alamouti": _Scheme(aligned=False, sparse=False, decoder="weighted"),
}


@dataclass(frozen=True)
class CiamaCurve(Curve):
    """One scheme's error rates, with their diversity order.

    Its `settings` hold `rate`, in bits for each tone and slot, and `accounting`, a sentence that says how the
    rate and Eb are counted.

    >>> (curve,) = ciama(ebn0_db=[10, 20], scheme="alamouti", min_errors=100)
    >>> curve.settings["rate"], round(curve.diversity)
    (1.0, 2)
    """

    @property
    def diversity(self) -> float | None:
        """The decades that the BER falls in 10 dB, fitted to the last three points with 20 errors or more.

        It is None with fewer than two such points, and below the true diversity until the curve is straight.
        """
        rates = {point.ebn0_db: point.ber for point in self.ber if point.bit_errors >= _FEWEST_FITTED_ERRORS}
        levels = sorted(rates)[-_FITTED_POINTS:]
        if len(levels) < 2:
            return None
        return -10 * statistics.linear_regression(levels, [math.log10(rates[each]) for each in levels]).slope

    def to_dict(self) -> dict[str, Any]:
        """The curve as JSON values."""
        return {
            "name": self.name,
            "rate": self.settings["rate"],
            "diversity": self.diversity,
        } | super().to_dict()


def ciama(
    codebooks: CodebookSource | Sequence[CodebookSource] | None = None,
    ebn0_db: float | Iterable[float] | None = None,
    *,
    scheme: str | Sequence[str] = "ciama",
    users: int | None = None,
    qam_size: int | None = None,
    distance: float = 1.0,
    path_loss_exponent: float | None = None,
    detector: str | None = None,
    iterations: int | None = None,
    union_bound: bool | None = None,
    chiani: bool = False,
    full_chain: bool = False,
    **options: Unpack[RunOptions],
) -> list[CiamaCurve]:
    """Simulate the bit error rate of Wu and Zhou's CIAMA and its baselines in Rayleigh fading.

    CIAMA sends SCMA from two antennas under blind interference alignment (BIA), which cancels the other users
    without any channel knowledge at the transmitter. On each tone, a user is left with y = H x + n, where x
    holds the two antennas' streams and H is 2 by 2 (the paper's equation 3). Each stream superimposes the
    codebook's J users, here called layers, and the codebook's K resources are the tones.

    The result has a curve for each scheme and codebook. A point's `user_ber` has the 2 J layers. Eb is the
    radiated energy over the bits delivered.

    codebooks: `one-bit` by default.
    scheme: `ciama` decodes both streams jointly with the message passing algorithm (MPA). `stbc-scma` does so
        under Alamouti's space-time block code. Add `-two-stage` to either for zero forcing and then an MPA
        that ignores the channel, or `-weighted` for one that knows each tone's noise. `ciama-merged` is the
        joint MPA with one node for each tone. `bia-zf`, `bia-mmse` and `alamouti` send plain QAM.
    users: how many users the alignment serves (6 by default).
    qam_size: the number of points of plain QAM (2 by default).
    distance: every user's distance, in units of the distance up to which there is no path loss. Beyond 1,
        the power is divided by distance ** `path_loss_exponent` (3 by default).
    detector, iterations: as for `evaluate`.
    union_bound: whether points get `ber_bound`, the union bound for joint maximum-likelihood detection. By
        default they do where it is quick.
    chiani: adds `ber_analytic`, the bound with Chiani's two exponentials in place of the Q function.
    full_chain: simulates every slot of every user, in place of the equivalent channel H.
    options: the stopping rule, seed, workers and checkpoint, as for `evaluate`.

    >>> joint, plain = ciama(ebn0_db=15, scheme=["ciama", "bia-zf"])
    >>> round(joint.settings["rate"], 3), round(joint.ber[0].ber, 3), round(plain.ber[0].ber, 2)
    (2.571, 0.001, 0.05)
    """
    chosen = {name: SCHEMES[name] for name in listed("scheme", scheme, SCHEMES)}
    kinds = chosen.values()
    rule, run = split_options(**options)
    sparse, to_sparse = any(kind.sparse for kind in kinds), "to the ciama and stbc-scma schemes"
    if codebooks is not None and not sparse:
        raise InputError(f"a codebook applies only {to_sparse}")
    refuse_unless(sparse, to_sparse, detector=detector, iterations=iterations)
    refuse_unless(
        not all(kind.sparse for kind in kinds), "to the bia and alamouti schemes", qam_size=qam_size
    )
    refuse_unless(any(kind.aligned for kind in kinds), "to the ciama and bia schemes", users=users)
    bounded = "to joint decoders, stbc-scma-weighted and alamouti"
    refuse_unless(any(kind.is_bounded for kind in kinds), bounded, union_bound=union_bound, chiani=chiani)
    exponent = PATH_LOSS_EXPONENT if path_loss_exponent is None else path_loss_exponent
    loss = path_loss(distance, exponent)
    refuse_unless(distance > 1, f"at a {option('distance')} above 1", path_loss_exponent=path_loss_exponent)
    users = USERS if users is None else users
    require_integer(option("users"), users, most=MAX_USERS)
    # The default range follows the curves as the path loss moves them.
    shift = _STEP_DB * round(10 * math.log10(loss) / _STEP_DB)
    default = [min(level + shift, MAX_DECIBELS) for level in range(0, _HIGHEST_DB + 1, _STEP_DB)]
    levels = listed("Eb/N0", decibel_list("Eb/N0 in dB", default if ebn0_db is None else ebn0_db))
    receiver = Receiver.stated(detector, iterations)
    loaded = load_all("one-bit" if codebooks is None else codebooks)
    # The joint decoders' graph, with both streams on it, is the costliest to detect.
    receiver = receiver.chosen_for(loaded, run, (virtual_codebook(each, 2) for each in loaded))
    size = 2 if qam_size is None else qam_size
    qam = Codebook([[gray_qam(size)]], {2: "BPSK", 4: "QPSK"}.get(size, f"{size}-QAM"))

    sweeps = []
    for name, kind in chosen.items():
        for codebook in loaded if kind.sparse else [qam]:
            label = f"{name}, {codebook.name}" if kind.sparse and len(loaded) > 1 else name
            sent = Transmission(codebook.normalized(), int(users) if kind.aligned else None, loss)
            settings = {
                "scheme": name,
                "codebook": codebook.name,
                "codewords": fingerprint(codebook.codewords),
                **_accounting(sent),
                "full_chain": bool(full_chain),
                **(receiver.settings() if kind.sparse else {}),
            }
            decoding = JointReceiver if kind.decoder in JOINT_DECODERS else LinearReceiver
            with naming_too_large(label):
                decoder = decoding(sent.codebook, kind.decoder, receiver if kind.sparse else _RECEIVER_OF_QAM)
            link = TwoStreamLink(sent, decoder, full_chain)
            references = _references(sent, union_bound, chiani) if kind.is_bounded else None
            trial_at = functools.partial(_trial, link, references)
            sweeps.append(Sweep(label, list(map(trial_at, levels)), settings, trial_at=trial_at))
    return simulate(sweeps, rule, run, lambda curves: Curves(CiamaCurve(**vars(curve)) for curve in curves))


def _accounting(sent: Transmission) -> dict[str, Any]:
    tones = sent.codebook.resources
    twice = "from both antennas" if sent.aligned_users is None else "in two slots"
    return ({} if sent.aligned_users is None else {"users": sent.aligned_users}) | {
        "path_loss_db": 10 * math.log10(sent.loss),
        "rate": sent.bits / sent.slots / tones,
        "accounting": f"{sent.bits} bits in {sent.slots} slots of {tones} tone{'s' * (tones > 1)}; "
        f"Eb counts each symbol {twice}",
    }


def _trial(link: TwoStreamLink, references: _References | None, level: float) -> Trial:
    experiment = UncodedExperiment(link, chunks_grow=link.is_large)
    return Trial(experiment, level, references(level) if references else {})


def _references(sent: Transmission, wanted: bool | None, chiani: bool) -> _References | None:
    """Return a function that gives the requested bounds at an Eb/N0, or None if no bound is requested."""
    bound = PairwiseBound(sent)
    shown = {"ber_bound": bound.is_quick if wanted is None else wanted, "ber_analytic": chiani}
    if not any(shown.values()):
        return None
    return lambda level: {key: rate for key, rate in zip(shown, bound.at(level), strict=True) if shown[key]}
