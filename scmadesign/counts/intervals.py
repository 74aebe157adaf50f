"""Confidence intervals of error rates: from counts, from importance sampling, and of the worst user."""

import math
from collections.abc import Sequence
from statistics import NormalDist

from scmadesign.counts.estimates import LEAST_EVENTS, TAIL, Rate

# A lower limit below this share of the estimate is given as 0.
_NEGLIGIBLE = 1e-9


def counted_rate(
    errors: int,
    trials: int,
    squared: float,
    groups: int,
    group_size: float,
    burst: float,
    unseen: float,
    inflation: float,
) -> Rate:
    """The rate of errors among trials that come in independent groups, such as the bits of one block.

    Errors come in bursts within a group. So the interval is Clopper and Pearson's, on counts that are
    divided by the design effect: the measured variance of the errors over that of independent errors. The
    rate is thin if it rests on fewer than ten independent errors.

    squared: the sum, over the groups, of the square of each group's errors.
    group_size: the most trials that one group can hold.
    burst: the errors of one imagined group, which keeps the variance from being too low when errors are few.
    unseen: the errors of the worst group that the link can produce, if that is far worse than the usual
        ones. The upper limit then counts one such group more than the run met, as in the gamma interval of
        Fay and Feuer.
    inflation: a factor on the variance, for any dependence between the groups.
    """
    value, right = errors / trials if trials else 0.0, trials - errors

    def design_effect(imagined: float) -> float:
        """How many errors count as one independent error, if one more group had `imagined` errors."""
        if not errors:  # Nothing shows how errors come, so a whole group might fail at once.
            return group_size * inflation
        variance = max(squared - errors**2 / groups, 0)
        return max((variance + imagined**2) / (errors * (1 - value) + imagined), 1.0) * inflation

    def low(tail: float) -> float:
        from scipy.special import betaincinv

        effect = design_effect(burst)
        limit = float(betaincinv(errors / effect, right / effect + 1, tail)) if errors else 0.0
        return limit if limit > _NEGLIGIBLE * value else 0.0

    def high() -> float:
        from scipy.special import betaincinv

        effect = design_effect(max(burst, unseen))
        wrong = errors + max(effect, unseen)
        return float(betaincinv(wrong / effect, right / effect, 1 - TAIL)) if right else 1.0

    is_thin = min(errors / design_effect(burst), groups / inflation) < LEAST_EVENTS
    return Rate(value, errors, is_thin, low, high)


def weighted_rate(errors: int, value: float, relative_error: float, is_thin: bool, ceiling: float) -> Rate:
    """An estimate by importance sampling. The weights are skewed, so its interval is even in the logarithm.

    errors: the errors that were counted under the biased law.
    relative_error: the standard error over the estimate.
    is_thin: whether the estimate is 0, or the effective sample size too small for a reliable interval.
    ceiling: an upper limit that is known in another way. It alone holds where no error was counted.
    """

    def factor(tail: float) -> float:
        # The limit on the exponent only prevents an overflow.
        return math.exp(min(NormalDist().inv_cdf(1 - tail) * relative_error, 700))

    high = min(value * factor(TAIL) or 1.0, ceiling, 1.0)
    return Rate(value, errors, is_thin, low=lambda tail: min(value / factor(tail), 1.0), high=lambda: high)


def largest_rate(rates: Sequence[Rate]) -> Rate:
    """The largest of several rates, such as the worst user's.

    The largest estimate is biased upwards, since any of the rates may come out high by chance. So the lower
    limit shares its tail probability among all of them (Bonferroni's inequality). The upper limit needs no
    such share: it fails only if the limit of the truly largest rate fails. Both hold for dependent rates.
    """
    return max(rates, key=lambda rate: rate.value)._replace(
        low=lambda tail: max(rate.low(tail / len(rates)) for rate in rates),
        high=lambda: max(rate.high() for rate in rates),
    )
