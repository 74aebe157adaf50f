"""Error rates of SCMA multicast from an array.

The system is that of Li et al., An interference-reducing precoding for SCMA multicast design based on
complementary sequences.
"""

import functools
import itertools
import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, Unpack

import numpy as np

from scmadesign.antennas.multicast.baselines import POWER_STEP_DB, power_domain, time_division
from scmadesign.antennas.multicast.linear_array import SECTOR_DEG, SPREAD_DEG, ArrayChannel
from scmadesign.antennas.multicast.link import CELLS, Layout, MulticastLink, drop_users
from scmadesign.antennas.multicast.own_sequences import SequenceSource, load_sequences, own_precoders
from scmadesign.antennas.multicast.precoders import (
    OMNIDIRECTIONAL,
    PRECODERS,
    group_precoders,
    require_antennas,
    usual_antennas,
    with_paired_columns,
)
from scmadesign.codebook import Codebook, require_one_size
from scmadesign.counts.curves import Curve
from scmadesign.errors import (
    InputError,
    TooLargeError,
    listed,
    naming_too_large,
    option,
    refuse_unless,
    require_integer,
    require_number,
)
from scmadesign.formats.loading import CodebookSource, load_all
from scmadesign.link.detectors.detector import Receiver
from scmadesign.link.experiment import UncodedExperiment
from scmadesign.link.montecarlo import Sweep, Trial, simulate
from scmadesign.link.run_options import RunOptions, decibel_list, split_options
from scmadesign.runtime.checkpoint import fingerprint

SCHEMES = ("scma", "pd-noma", "tdma")
# The precoder that is made of the user's sequences.
OWN = "own"
# Every member's channel is worked out before the run. These limits keep that to seconds, and to 256 MB.
MAX_GROUP_SIZE = 64
MAX_MIXING_ENTRIES = 2**25
# A ratio of 1e10 in power either way is more than the detector's float32 arithmetic can tell from infinity.
_MAX_OTHER_CELLS_DB = 100
# The default SNRs are those of the paper's Table II, and against angle that of its Figure 9.
_SNR_DB = (0, 5, 10, 15, 20)
_SNR_OF_ANGLES_DB = 5
# Where groups take turns the factor graph has no cycles, so one round of message passing is exact.
_RECEIVER_OF_TURNS = Receiver("mpa", 1)


class _Case(NamedTuple):
    """One curve of a comparison."""

    codebook: Codebook
    scheme: str
    precoder: str
    antennas: int
    cells: str

    def labels(self) -> tuple[str, ...]:
        cells = "shared array" if self.cells == "shared" else f"{self.cells}-cell"
        return self.codebook.name, self.scheme, self.precoder, f"{self.antennas} antennas", cells

    @property
    def takes_turns(self) -> bool:
        return self.cells == "single" or self.scheme == "tdma"


def multicast(
    codebooks: CodebookSource | Sequence[CodebookSource] = "huawei",
    snr_db: float | Iterable[float] | None = None,
    *,
    ebn0_db: float | Iterable[float] | None = None,
    angle_deg: float | Iterable[float] | None = None,
    precoder: str | Sequence[str] = "cs",
    sequences: SequenceSource | None = None,
    antennas: int | Sequence[int] | None = None,
    cells: str | Sequence[str] = "multi",
    scheme: str | Sequence[str] = "scma",
    pair_columns: bool | None = None,
    channel: str = "covariance",
    spread_deg: float | None = None,
    group_size: int = 4,
    other_cells_db: float | None = None,
    power_step_db: float | None = None,
    detector: str | None = None,
    iterations: int | None = None,
    **options: Unpack[RunOptions],
) -> list[Curve]:
    """Simulate the bit error rate (BER) of multicast from a linear array, by Li et al.'s equation 8.

    Each of the codebook's J users is a group, whose members all want its bits. A member with the channel h
    receives diag(h^H W) x from each group that sends a codeword x through a precoder W, (antennas, K). The
    seed places the members in the sector and draws the random precoder.

    The result has a curve for each combination of codebook, scheme, precoder, number of antennas and kind of
    cell. A point's `user_ber` has J `group_size` entries, group by group.

    snr_db: Es / N0, with Es the energy that a group's codeword radiates. Give this or `ebn0_db`.
    angle_deg: puts all members at this angle from their own array. Several angles become the curves' axis.
    precoder: `cs` gives all groups one complementary (Golay) sequence. `ccs` (complete complementary
        sequences), `walsh-golay` and `random` give each its own. `none` sends from one antenna.
    sequences: your own, as a file, an array (count, antennas) or a `SequenceSet`, with one row for all
        groups or a row for each. They add the precoder `own`; `precoder="own"` simulates it alone.
    antennas: K times a power of two. The default is the fewest, from 64, that give each group its sequence.
    cells: in `single` the groups take turns (equation 8a). In `multi` each has its own array and all send
        at once (8b). In `shared` one array sends to all at once.
    scheme: `scma`, or a baseline with the same rate and Eb: time division (`tdma`), or power-domain
        non-orthogonal multiple access (`pd-noma`) with levels `power_step_db` apart (6 by default).
    pair_columns: reorders the columns of a Golay precoder so that each group's own resources get a
        complementary pair. It applies to `cs`, `walsh-golay` and `own`, and is the default for `walsh-golay`.
    channel: `covariance` (equation 2) or `dft` (equation 4), whose angular spectrum has the standard
        deviation `spread_deg` (5 by default); or `iid`, where the antennas fade independently.
    other_cells_db: the mean power from each other cell over that from a member's own (0 by default).
    detector, iterations: as for `evaluate`. They apply where the groups send at once.
    options: the stopping rule, seed, workers and checkpoint, as for `evaluate`.

    >>> cs, none = multicast(snr_db=15, precoder=["cs", "none"], cells="single")
    >>> cs.name, len(cs.ber[0].user_ber), cs.ber[0].ber < none.ber[0].ber
    ('cs', 24, True)
    """
    rule, run = split_options(**options)
    require_integer(option("group_size"), group_size, most=MAX_GROUP_SIZE)
    axis, levels, angles = _axis(snr_db, ebn0_db, angle_deg)
    rows = None if sequences is None else load_sequences(sequences)
    cases = _cases(codebooks, scheme, _precoders(precoder, rows), _array_sizes(antennas, rows), cells)
    together = [case for case in cases if not case.takes_turns]
    at_once = "where groups send at once, not to a single cell or tdma"
    refuse_unless(bool(together), at_once, detector=detector, iterations=iterations)
    multi = any(case.cells == "multi" for case in together)
    refuse_unless(multi, "to scma and pd-noma in multiple cells", other_cells_db=other_cells_db)
    refuse_unless(any(case.scheme == "pd-noma" for case in cases), "to pd-noma", power_step_db=power_step_db)
    refuse_unless(
        channel != "iid", "to the covariance and dft channels", spread_deg=spread_deg, angle_deg=angle_deg
    )
    pairable = any(case.precoder in (*OMNIDIRECTIONAL, OWN) for case in cases)
    refuse_unless(pairable, "to the cs, walsh-golay and own precoders", pair_columns=pair_columns)
    require_number(
        option("other_cells_db"), other_cells_db or 0, least=-_MAX_OTHER_CELLS_DB, most=_MAX_OTHER_CELLS_DB
    )
    receiver = Receiver.stated(detector, iterations).chosen_for([case.codebook for case in together], run)

    # Check every curve before working out any channel, so that a refusal comes at once.
    plans = []
    for case, name in zip(cases, _names(cases, antennas is not None), strict=True):
        settings = _settings(case, channel, spread_deg, other_cells_db, power_step_db)
        settings |= {"group_size": int(group_size)} | ({} if case.takes_turns else receiver.settings())
        if case.precoder in (*OMNIDIRECTIONAL, OWN):
            by_default = case.precoder == "walsh-golay"
            settings["pair_columns"] = by_default if pair_columns is None else bool(pair_columns)
        own = rows if case.precoder == OWN else None
        if own is not None:
            settings["sequences"] = fingerprint(own)
        layout = _layout(case, settings, run.seed, own)
        with naming_too_large(name):
            built = (_RECEIVER_OF_TURNS if case.takes_turns else receiver).build(layout.detected)
        plans.append((name, case, settings, layout, built))
    _require_room([plan[3] for plan in plans], group_size, len(angles))

    sweeps = []
    for number, (name, case, settings, layout, shared_detector) in enumerate(plans):
        trials: list[Trial] = []
        per_codeword = 10 * math.log10(case.codebook.bits_per_codeword)
        for angle in angles:
            run.report("preparing", number / len(plans), name)
            places = drop_users(case.codebook.users, group_size, run.seed, angle)
            link = MulticastLink(layout, shared_detector, places)
            trial_at = functools.partial(_trial, link, angle, per_codeword, ebn0_db is None)
            trials += map(trial_at, levels)
        # The SNR of a curve against angle, or the angle of one against SNR, is one of its settings.
        held = "snr_db" if axis == "angle_deg" else "angle_deg"
        fixed = {key: value for key, value in trials[0].extras.items() if key == held}
        sweeps.append(Sweep(name, trials, settings | fixed, axis, trial_at=None if angles[1:] else trial_at))
    return simulate(sweeps, rule, run)


def _trial(
    link: MulticastLink, angle: float | None, per_codeword: float, is_snr: bool, level: float
) -> Trial:
    ebn0, snr = (level - per_codeword, level) if is_snr else (level, level + per_codeword)
    experiment = UncodedExperiment(link, chunks_grow=link.is_large)
    return Trial(experiment, ebn0, {"snr_db": snr} | ({} if angle is None else {"angle_deg": angle}))


def _axis(snr_db: Any, ebn0_db: Any, angle_deg: Any) -> tuple[str, list[float], list[Any]]:
    """The axis, the levels in dB and the angles; the angle None leaves users where the seed puts them."""
    if snr_db is not None and ebn0_db is not None:
        raise InputError(f"give {option('snr_db')} or {option('ebn0_db')}, not both")
    angles: list[Any] = [None]
    if angle_deg is not None:
        angles = listed("angle", angle_deg)
        for angle in angles:
            require_number(option("angle_deg"), angle, least=-SECTOR_DEG, most=SECTOR_DEG)
        angles = decibel_list("the angle", angles)
    axis, what, given = ("snr_db", "SNR", snr_db) if ebn0_db is None else ("ebn0_db", "Eb/N0", ebn0_db)
    if given is None:
        given = _SNR_OF_ANGLES_DB if len(angles) > 1 else _SNR_DB
    levels = listed(what, decibel_list(f"{what} in dB", given))
    if len(angles) > 1 and len(levels) > 1:
        raise InputError(f"a curve has one axis: give several angles or several values of {what}, not both")
    return "angle_deg" if len(angles) > 1 else axis, levels, angles


def _precoders(precoder: Any, rows: np.ndarray | None) -> list[str]:
    """The precoders to compare. The user's sequences come first, unless the list places them itself."""
    precoders = listed("precoder", precoder, (*PRECODERS, OWN))
    if OWN in precoders and rows is None:
        raise InputError(f"{option('precoder', OWN)} needs {option('sequences')}")
    return precoders if rows is None or OWN in precoders else [OWN, *precoders]


def _array_sizes(antennas: Any, rows: np.ndarray | None) -> list[int] | None:
    """The numbers of antennas to compare, or None if each codebook is to get its usual number."""
    sizes = None if antennas is None else listed("number of antennas", antennas)
    if rows is None:
        return sizes
    if sizes not in (None, [rows.shape[1]]):
        raise InputError(
            f"{option('sequences')} has length {rows.shape[1]}, which is the number of antennas: "
            f"leave out {option('antennas')}"
        )
    return [rows.shape[1]]


def _cases(codebooks: Any, scheme: Any, precoders: list[str], sizes: Any, cells: Any) -> list[_Case]:
    schemes, kinds = listed("scheme", scheme, SCHEMES), listed("kind of cell", cells, CELLS)
    refuse_unless(precoders != ["none"], "with a precoder: none means one antenna", antennas=sizes)
    cases = []
    for codebook in load_all(codebooks):
        require_one_size(codebook, "multicast")
        counts = sizes or [usual_antennas(precoders, codebook.resources, codebook.users)]
        if OWN not in precoders:
            for count in counts:
                require_antennas(count, codebook.resources)
        elif len(precoders) > 1 and counts[0] % codebook.resources == 0:
            _require_comparable(counts[0], codebook.resources)
        cases += [
            _Case(codebook, *rest) for rest in itertools.product(schemes, precoders, map(int, counts), kinds)
        ]
    return cases


def _require_comparable(length: int, resources: int) -> None:
    if (length // resources).bit_count() != 1:
        raise InputError(
            f"the built-in precoders need K = {resources} times a power of two antennas, and "
            f"{option('sequences')} has length {length}: use {option('precoder', OWN)} to simulate it alone"
        )


def _names(cases: list[_Case], chose_antennas: bool) -> list[str]:
    """Name each curve by what sets it apart; a lone curve by its precoder."""
    columns = list(zip(*(case.labels() for case in cases), strict=True))
    if not chose_antennas:  # The default number follows from the codebook, which the name has already.
        del columns[3]
    varying = [column for column in columns if len(set(column)) > 1] or [columns[2]]
    return [", ".join(parts) for parts in zip(*varying, strict=True)]


def _settings(
    case: _Case, channel: str, spread_deg: float | None, other_cells_db: float | None, step_db: float | None
) -> dict[str, Any]:
    codebook = case.codebook
    settings = case._asdict() | {"codebook": codebook.name, "codewords": fingerprint(codebook.codewords)}
    settings["channel"] = channel
    if case.precoder == "none":
        settings["antennas"] = 1
    if channel != "iid":
        settings["spread_deg"] = SPREAD_DEG if spread_deg is None else spread_deg
    if case.cells == "multi" and not case.takes_turns:
        settings["other_cells_db"] = other_cells_db or 0.0
    if case.scheme == "pd-noma":
        settings["power_step_db"] = POWER_STEP_DB if step_db is None else step_db
    return settings


def _layout(case: _Case, settings: dict[str, Any], seed: int, own: np.ndarray | None) -> Layout:
    sent = codebook = case.codebook
    if case.scheme != "scma":
        sent = time_division(sent) if case.scheme == "tdma" else power_domain(sent, settings["power_step_db"])
    if own is None:
        precoders = group_precoders(case.precoder, case.antennas, codebook.resources, codebook.users, seed)
    else:
        precoders = own_precoders(own, codebook.resources, codebook.users)
    return Layout(
        sent,
        with_paired_columns(precoders, codebook.graph) if settings.get("pair_columns") else precoders,
        ArrayChannel(case.antennas, settings["channel"], settings.get("spread_deg", SPREAD_DEG)),
        "single" if case.takes_turns else case.cells,
        settings.get("other_cells_db", 0.0),
    )


def _require_room(layouts: list[Layout], group_size: int, angles: int) -> None:
    entries = angles * sum(
        each.views(group_size) * each.turns * len(each.codebook.graph.edges) ** 2 for each in layouts
    )
    if entries > MAX_MIXING_ENTRIES:
        raise TooLargeError(
            f"the users' channels take {entries:,} numbers and the limit is {MAX_MIXING_ENTRIES:,}: "
            f"use fewer curves or angles, or a smaller {option('group_size')}"
        )
