"""exp and log at the rate the sweeps need them. Numba's are scalar calls into libm."""

from __future__ import annotations

import math
import sys
from typing import Any

from hawkes_dist.scan.cpu.compiled.jit import helper
from hawkes_dist.scan.cpu.compiled.simd import if_below, magnitude, power_of_two, rounded

SMALLEST = sys.float_info.min  # state below this is denormal, which is slow, so it becomes zero
UNDERFLOW = 709.0  # exp(-UNDERFLOW) is below SMALLEST

# log 2 in two parts, the first so short that its product with an exponent is exact.
_LOG2_HIGH = 0.693145751953125
_LOG2_LOW = 1.4286068203094173e-06
_TAYLOR = tuple(1 / math.factorial(power) for power in range(13, 1, -1))


@helper
def decay_parts(exponent: Any) -> tuple[Any, Any]:
    """(scale, rest) with exp(-exponent) = scale·(1 + rest), scale a power of two, |rest| < 0.42."""
    exponent = if_below(exponent, UNDERFLOW, exponent, UNDERFLOW)
    halvings = rounded(exponent * (-1 / math.log(2)))
    reduced = (halvings * -_LOG2_HIGH - exponent) - halvings * _LOG2_LOW
    square = reduced * reduced
    # Odd and even powers apart, to halve the chain of dependent operations.
    odd, even = square * _TAYLOR[0] + _TAYLOR[2], square * _TAYLOR[1] + _TAYLOR[3]
    for term in range(4, 12, 2):
        odd, even = odd * square + _TAYLOR[term], even * square + _TAYLOR[term + 1]
    return power_of_two(halvings), reduced + square * (even + reduced * odd)


@helper
def decay(exponent: Any) -> Any:
    """exp(-exponent) in each lane. A negative exponent counts as 0."""
    scale, rest = decay_parts(if_below(exponent, 0.0, 0.0, exponent))
    return scale + scale * rest


@helper
def scalar_decay(exponent: float) -> float:
    """exp(-exponent) for one number, and 0 past `UNDERFLOW`."""
    return math.exp(-exponent) if exponent < UNDERFLOW else 0.0


@helper
def unless_denormal(decayed: Any, value: Any) -> Any:
    """`value`, or 0 in the lanes where a sum of the state has all but vanished."""
    return if_below(magnitude(decayed), SMALLEST, 0.0, value)


@helper
def add_log(log_sum: float, product: float, factor: float) -> tuple[float, float]:
    """Add log(factor) to log_sum + log(product), with a logarithm only once in many calls.

    An infinite factor is the intensity of an event that is not scored, and is left out.
    """
    grown = product * factor
    if 1e-280 < grown < 1e280:
        return log_sum, grown
    if factor == math.inf:
        return log_sum, product
    return log_sum + math.log(product) + math.log(factor), 1.0
