"""The channel code of a link, and how its frames are sent and received."""

from dataclasses import dataclass
from typing import Any

from scmadesign.errors import option, require_integer
from scmadesign.link.channels.channel import Channel
from scmadesign.link.coding.code import MAX_ITERATIONS, LdpcCode
from scmadesign.link.coding.own import OwnCode

DECODER_ITERATIONS = 20
MAX_OUTER_ITERATIONS = 100


@dataclass(frozen=True)
class Coding:
    """The channel code of every user, and how it is sent and received.

    decoder_iterations: the most rounds that the decoder takes for a frame.
    outer_iterations: how often the detector and the decoder take turns.
    fade_blocks: for how many consecutive blocks of a frame the gains stay the same.
    """

    code: LdpcCode | OwnCode
    decoder_iterations: int = DECODER_ITERATIONS
    outer_iterations: int = 1
    fade_blocks: int = 1

    def __post_init__(self) -> None:
        require_integer(option("decoder_iterations"), self.decoder_iterations, most=MAX_ITERATIONS)
        require_integer(option("outer_iterations"), self.outer_iterations, most=MAX_OUTER_ITERATIONS)
        require_integer(option("fade_blocks"), self.fade_blocks)

    def settings(self, channel: Channel) -> dict[str, Any]:
        """What a curve records of its code."""
        return {
            "code": self.code.name,
            "code_fingerprint": self.code.fingerprint,
            "info_bits": self.code.info_bits,
            "sent_bits": self.code.sent_bits,
            "decoder_iterations": int(self.decoder_iterations),
            "outer_iterations": int(self.outer_iterations),
        } | ({"fade_blocks": int(self.fade_blocks)} if channel.is_fading and not channel.waveform else {})

    def lasting_blocks(self, channel: Channel) -> int:
        """For how many blocks of a frame one fade may last."""
        return channel.waveform.blocks if channel.waveform else self.fade_blocks

    def frame_blocks(self, bits_per_codeword: int) -> int:
        """The blocks that carry a frame. Random bits fill up the last one."""
        return -(-self.code.sent_bits // bits_per_codeword)

    def rate(self, bits_per_codeword: int) -> float:
        """The information bits for each bit sent, the filling included."""
        return self.code.info_bits / (self.frame_blocks(bits_per_codeword) * bits_per_codeword)
