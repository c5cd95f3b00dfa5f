"""Parameters for a wanted error."""

import math

from dfsketch._base.arguments import fraction
from dfsketch._states.statistics import normal_quantile


def standard_error_for(epsilon: float, delta: float) -> float:
    """The relative standard error that keeps a log-normal estimate within `epsilon`."""
    return math.log1p(fraction("epsilon", epsilon)) / normal_quantile(fraction("delta", delta) / 2)


def bits_for_error(epsilon: float, delta: float, factor: float, limits: tuple[int, int]) -> int:
    """The size, as a power of two, for a sketch whose error is `factor / sqrt(size)`."""
    bits = math.ceil(2 * math.log2(factor / standard_error_for(epsilon, delta)))
    require_reachable(bits <= limits[1], epsilon, delta)
    return max(bits, limits[0])


def require_reachable(is_reachable: bool, error: float, delta: float) -> None:
    if not is_reachable:
        raise ValueError(
            f"an error of {error} with delta {delta} needs a larger sketch than the limit allows"
        )
