"""Checks of the options that users give to a model."""

import math
from numbers import Integral, Real

from csvr_stan.errors import InputError
from csvr_stan.io import limits


def whole_number(name: str, value: object, low: int, high: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        raise InputError(f"{name} must be a whole number from {low} to {high}, not {value!r}")
    return int(value)


def real_number(name: str, value: object, low: float, high: float = math.inf) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not low <= float(value) <= high:
        raise InputError(f"{name} must be a number from {low:g} to {high:g}, not {value!r}")
    return float(value)


def calendar_year(name: str, value: object, default: int) -> int:
    if value is None:
        return int(default)
    return whole_number(name, value, limits.FIRST_YEAR, limits.LAST_YEAR)


def switch(name: str, value: object, default: bool) -> bool:
    if not isinstance(value, bool | None):
        raise InputError(f"{name} must be true or false, not {value!r}")
    return default if value is None else value


def even_steps(value: object) -> int:
    if (steps := whole_number("steps_per_year", value, 2, 50)) % 2:
        raise InputError("steps_per_year must be even, so that a step ends at mid-year")
    return steps
