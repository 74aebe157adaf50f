"""The description of a link, built once from the keywords that `link.options` lists."""

import functools
import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, cast

from scmadesign.codebook import Codebook
from scmadesign.errors import InputError, option, refuse_unless
from scmadesign.formats.channels import read_channel
from scmadesign.formats.codes.source import load_code
from scmadesign.link.batches import uncoded_experiment
from scmadesign.link.chain import Baseline, ScmaLink
from scmadesign.link.channels.channel import CHANNELS, Channel
from scmadesign.link.channels.own import own_fading
from scmadesign.link.channels.waveform import is_waveform, own_waveform
from scmadesign.link.coded import CodedExperiment
from scmadesign.link.coding.code import LdpcCode
from scmadesign.link.coding.own import OwnCode
from scmadesign.link.coding.scheme import Coding
from scmadesign.link.detectors.detector import Receiver
from scmadesign.link.detectors.own import OwnDetector
from scmadesign.link.experiment import Experiment
from scmadesign.link.importance.sampling import WeightedExperiment
from scmadesign.link.options import ChannelOptions, CodeOptions, LinkOptions
from scmadesign.link.source import chunk_streams
from scmadesign.runtime.keeper import Run


@dataclass(frozen=True)
class Scenario:
    """A channel, a receiver and any channel code. `stated` names the options that the user gave.

    worst_user: whether the figure of merit is the worst user's error rate, and not the mean over the users.
    baseline: set for a system without interference, which borrows the fades of a codebook.
    """

    channel: Channel = field(default_factory=Channel)
    receiver: Receiver = field(default_factory=Receiver)
    coding: Coding | None = None
    stated: tuple[str, ...] = field(default=(), compare=False)
    worst_user: bool = False
    baseline: Baseline | None = field(default=None, compare=False)

    def for_codebooks(self, codebooks: Sequence[Codebook], run: Run | None = None) -> "Scenario":
        """Return the scenario with `auto` replaced by the detector for a run on these codebooks."""
        return replace(self, receiver=self.receiver.chosen_for(codebooks, run))

    def link(self, codebook: Codebook) -> ScmaLink:
        """Put the codebook on the channel, with its detector. A user's own detector is tried out first."""
        link = ScmaLink(codebook, self.channel, self.receiver, self.baseline)
        if isinstance(link.detector, OwnDetector):
            observe = functools.partial(link.observe, streams=chunk_streams(0, 0, 0))
            link.detector.try_out(observe, with_priors=bool(self.coding and self.coding.outer_iterations > 1))
        return link

    def experiment(self, link: ScmaLink, *, weighted: bool = False) -> Experiment:
        """What counts the link's errors: those of frames if there is a code, and otherwise those of bits.

        weighted: whether an uncoded link uses importance sampling. A link that does not allow it is refused.
        """
        uncoded = WeightedExperiment if weighted else uncoded_experiment
        experiment = CodedExperiment(link, self.coding) if self.coding else uncoded(link)
        experiment.worst_user = self.worst_user
        return experiment

    def settings(self, codebook: Codebook | None = None) -> dict[str, Any]:
        """All that decides the link's counts, as JSON values. Some fingerprints need a codebook."""
        tried = self.channel if codebook is None else self.channel.tried(codebook.users, codebook.resources)
        channel, receiver = tried.settings(), self.receiver.settings()
        if codebook is not None and callable(self.receiver.detector):
            receiver["detector_fingerprint"] = cast(OwnDetector, self.link(codebook).detector).fingerprint
        coding = self.coding.settings(self.channel) if self.coding else {}
        merit = {"worst_user": True} if self.worst_user else {}
        baseline = {"baseline": self.baseline.description} if self.baseline else {}
        return baseline | {"channel": channel.pop("name")} | channel | receiver | coding | merit

    def refuse(self, where: str, but: Collection[str] = ()) -> None:
        """Refuse each given option that is not in `but`, and say that it applies only `where`."""
        refuse_unless(False, where, **{name: True for name in self.stated if name not in but})


def split_link(options: Mapping[str, Any]) -> tuple[Scenario, dict[str, Any]]:
    """Check the link's options, load its files, and return it with the keywords that are not the link's."""
    others = {key: value for key, value in options.items() if key not in LinkOptions.__annotations__}
    given = {key: value for key, value in options.items() if key not in others and value is not None}

    def fields_of(part: type) -> dict[str, Any]:
        return {each.name: given[each.name] for each in fields(part) if each.name in given}

    channel = _channel(given.get("channel", "awgn"), fields_of(Channel), given.get("channel_layout"))
    receiver = Receiver.stated(given.get("detector"), given.get("iterations"))
    coding = None
    if "code" in given:
        reading = {key: given.get(key) for key in ("lifting", "transpose_code")}
        coding = _coding(Coding(**fields_of(Coding)), reading)
    if (not channel.is_fading or channel.waveform) and coding and "fade_blocks" in given:
        raise InputError(f"{option('fade_blocks')} does not apply to the {channel.name} channel")
    if (worst_user := given.get("worst_user", False)) not in (True, False):
        raise InputError(f"{option('worst_user')} must be True or False, not {worst_user!r}")
    scenario = Scenario(channel, receiver, coding, tuple(given), bool(worst_user))
    if coding is None:
        scenario.refuse(f"with {option('code')}", but=given.keys() - CodeOptions.__annotations__.keys())
    return scenario, others


def describe_link(options: Mapping[str, Any]) -> Scenario:
    """Return the link that the keywords describe, and refuse any other keyword."""
    scenario, others = split_link(options)
    if others:
        raise TypeError(f"unexpected keyword argument {min(others)!r}")
    return scenario


def describe_channel(options: Mapping[str, Any], where: str) -> Channel:
    """Return the channel that the keywords describe. Those of a receiver or a code apply only `where`."""
    scenario = describe_link(options)
    scenario.refuse(where, but=ChannelOptions.__annotations__)
    return scenario.channel


def _channel(source: Any, changes: dict[str, Any], layout: str | None) -> Channel:
    """A channel by name, or the user's own from a file, an array, a function or a waveform."""
    # A word that does not look like a file's name is a channel's, so that a slip is answered with their list.
    is_name = isinstance(source, str) and (
        source in CHANNELS or not ("." in source or os.path.isfile(source))
    )
    if is_name or isinstance(source, Channel) or is_waveform(source):
        refuse_unless(False, "to samples of a channel", channel_layout=layout)
        if is_waveform(source):
            refuse_unless(False, "where no waveform gives the signal", antennas=changes.get("antennas"))
            return Channel((waveform := own_waveform(source)).name, own=waveform, **changes)
        return Channel(source, **changes) if is_name else replace(source, **changes)
    antennas = Channel(antennas=changes.get("antennas", 1)).antennas
    read = read_channel if isinstance(source, str | os.PathLike) else own_fading
    own = read(source, antennas=antennas, channel_layout=layout, subcarriers=changes.pop("subcarriers", None))
    changes.setdefault("antennas", own.antennas)
    return Channel(own.name, own=own, **changes)


def _coding(given: Coding, reading: dict[str, Any]) -> Coding:
    """Load the code that `given` names, or try out the user's own."""
    code: Any = given.code
    if isinstance(code, str | LdpcCode) or not any(hasattr(code, key) for key in ("encode", "decode")):
        return replace(given, code=load_code(code, **reading))
    refuse_unless(False, "to a matrix or its file", **reading)
    return replace(given, code=OwnCode(code, given.decoder_iterations, extrinsic=given.outer_iterations > 1))
