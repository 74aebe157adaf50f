"""The weighted counts of importance sampling, and the intervals of its rates."""

from dataclasses import dataclass
from typing import ClassVar

from scmadesign.counts.estimates import LEAST_EVENTS, Rate
from scmadesign.counts.intervals import weighted_rate
from scmadesign.counts.points import BerPoint

# Importance sampling draws one block in so many from the true law, and so no weight exceeds this.
MAX_WEIGHT = 16
# With so many effective blocks, no one block holds more than about 3% of an estimate.
LEAST_EFFECTIVE_BLOCKS = 100


@dataclass(frozen=True, kw_only=True)
class WeightedPoint(BerPoint):
    """An error rate from importance sampling, which draws blocks from a distribution with many errors.

    `bit_errors` and the other plain counts are those under that biased distribution. The error rates come
    from the fields that begin with `weighted_`. In those sums, each block's errors are multiplied by the
    block's true probability density over its biased one.

    effective_blocks: the effective sample size. With x the weighted bit errors of a block, it is the cube
        root of (sum x)^4 / sum x^4. That equals n for n equal values, and falls quickly when a few values
        dominate. If it is below 100, the point is marked as thin.
    ber_relative_error, ser_relative_error: the standard error of each rate, divided by the rate.
    user_relative_errors: the same for each user's BER. Without it, an upper bound is used.
    """

    weighted_bit_errors: float
    weighted_symbol_errors: float
    weighted_user_bit_errors: tuple[float, ...]
    ber_relative_error: float
    ser_relative_error: float
    effective_blocks: float
    user_relative_errors: tuple[float, ...] = ()

    sampling: ClassVar[str] = "importance"

    @property
    def trusted(self) -> bool:
        """Whether the effective sample size is large enough for the interval to be believed."""
        return self.effective_blocks >= LEAST_EFFECTIVE_BLOCKS

    def _error_rate(self, metric: str) -> Rate:
        if metric == "ber":
            errors, mean = self.bit_errors, self.weighted_bit_errors / self.bits
        else:
            errors, mean = self.symbol_errors, self.weighted_symbol_errors / self.symbols
        ceiling = 1.0 if mean else MAX_WEIGHT * super()._error_rate(metric).high()
        is_thin = not (mean and self.trusted)
        return weighted_rate(errors, mean, getattr(self, f"{metric}_relative_error"), is_thin, ceiling)

    def _user_rate(self, metric: str, user: int) -> Rate:
        """A user's weighted errors are part of each block's, so they vary no more than the total does."""
        total, own, bits = self._error_rate("ber"), self.weighted_user_bit_errors[user], self.user_bits[user]
        share = own / self.weighted_bit_errors if own else 0.0
        if self.user_relative_errors:
            relative_error = self.user_relative_errors[user]
        else:
            relative_error = self.ber_relative_error / share if share else 0.0
        is_thin = not self.trusted or share * self.effective_blocks < LEAST_EVENTS
        ceiling = (own + max(total.high() - total.value, 0) * self.bits) / bits
        return weighted_rate(self.user_bit_errors[user], own / bits, relative_error, is_thin, ceiling)
