"""Checks of the options that several methods share."""

import math
import numbers
from collections.abc import Collection, Sequence
from typing import Any

from gpusix.core.errors import InputError

Range = tuple[float, float]

# Single precision holds these with room to spare, and their products with a sample interval.
_SMALLEST, _LARGEST = 1e-30, 1e30
_LONGEST_STEP = 2**40


def _number(value: Any) -> float:
    """`value` as a float, or NaN if it is no number. Text is none, even if it spells one."""
    try:
        return math.nan if isinstance(value, str | bytes) else float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan


def check_positive(
    name: str, value: float, *, least: float = _SMALLEST, most: float = _LARGEST
) -> float:
    """`value` as a float, if it is above zero, and within the limits `least` and `most`."""
    if not 0 < (number := _number(value)) < math.inf:
        raise InputError(f"{name} must be a number above zero, not {value!r}.")
    if number < least:
        raise InputError(f"{name} is {number:g}, below its limit of {least:g}.")
    if number > most:
        raise InputError(f"{name} is {number:g}, above its limit of {most:g}.")
    return number


def check_between(name: str, value: float, low: float, high: float) -> float:
    """`value` as a float, if it lies from `low` to `high`."""
    if not low <= (number := _number(value)) <= high:
        raise InputError(f"{name} must be a number from {low:g} to {high:g}, not {value!r}.")
    return number


def check_angle(name: str, value: float) -> float:
    """`value` as a float, if it is finite."""
    if not math.isfinite(number := _number(value)):
        raise InputError(f"{name} must be a number of degrees, not {value!r}.")
    return number


def check_step(step: float, dt: float) -> int:
    """The samples, `dt` seconds apart, between output times that are `step` seconds apart."""
    count = check_positive("step", step, most=_LONGEST_STEP * dt) / dt
    return max(1, round(count))


def check_count(name: str, value: int, *, least: int = 1, most: float = math.inf) -> int:
    """`value` as an int, if it is a whole number from `least` to `most`."""
    if not isinstance(value, numbers.Integral) or value < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    if value > most:
        raise InputError(f"{name} is {value:,}, above its limit of {most:,}.")
    return int(value)


def check_choice(name: str, value: str, choices: Collection[str]) -> str:
    """`value`, if it is one of `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"Unknown {name} {value!r}. Choose from: {', '.join(choices)}.")
    return value


def check_range(name: str, value: Sequence[float], unit: str, *, above: float = 0.0) -> Range:
    """`value` as (min, max), if it is two rising numbers above `above`."""
    try:
        edges = list(map(_number, value))
    except TypeError:
        edges = []
    if len(edges) != 2 or any(map(math.isnan, edges)):
        raise InputError(f"{name} must be two numbers, (min, max) in {unit}: {value!r}.")
    low, high = edges
    if not above < low < high < math.inf:
        raise InputError(
            f"{name} must rise from a minimum above {above:g} to a maximum, in {unit}, "
            f"but is {low:g} to {high:g}."
        )
    if above >= 0:
        check_positive(f"The minimum of {name}", low)
        check_positive(f"The maximum of {name}", high)
    return low, high


def check_display(gain: Any, clip: float | None, axis: str) -> tuple[Any, float | None]:
    """A figure's `gain`, as None, a name or seconds, and its `clip`."""
    check_choice("axis", axis, ("receiver", "offset"))
    if gain is not None and gain not in ("none", "trace", "agc"):
        try:
            gain = check_positive("gain", float(gain))
        except (TypeError, ValueError):
            raise InputError(
                f"gain must be none, trace, agc, or the window of AGC in seconds, not {gain!r}."
            ) from None
    return gain, None if clip is None else check_between("clip, a percentile,", clip, 50, 100)


def check_band(band: Sequence[float], dt: float) -> Range:
    """`band` as (min, max) in Hz, if samples `dt` seconds apart can hold it."""
    low, high = check_range("band", band, "Hz")
    nyquist = 0.5 / dt
    if high > nyquist * (1 + 1e-6):
        raise InputError(
            f"The band reaches {high:g} Hz, above the Nyquist frequency of {nyquist:g} Hz "
            f"(sample interval {dt:g} s). Lower its upper edge."
        )
    return low, min(high, nyquist)
