"""Prior distributions. They reach Stan as data: see stan/functions/priors.stan."""

import math
import re
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import astuple, dataclass, fields, replace
from numbers import Real
from typing import Any

import numpy as np

from csvr_stan.errors import InputError, unknown


@dataclass(frozen=True, repr=False)
class Prior(ABC):
    """A distribution, and its map from the whole real line, on which Stan works."""

    def __post_init__(self) -> None:
        if not all(isinstance(x, Real) and math.isfinite(x) for x in astuple(self)):
            raise InputError(f"{type(self).__name__} needs finite numbers, not {astuple(self)}")

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{x:.4g}' for x in astuple(self))})"

    def exact(self) -> str:
        """Text that :func:`as_prior` reads back without rounding."""
        return f"{type(self).__name__}({', '.join(repr(float(x)) for x in astuple(self))})"

    @abstractmethod
    def encoded(self) -> list[float]:
        """The five numbers of stan/functions/priors.stan."""

    @abstractmethod
    def quantile(self, p: np.ndarray) -> np.ndarray:
        """The inverse of the distribution function."""

    def shifted(self, by: float) -> "Prior":
        """The same, moved along its axis."""
        places = {f.name for f in fields(self)} & {"value", "mean", "lower", "upper"}
        return replace(self, **{name: getattr(self, name) + float(by) for name in places})

    def to_raw(self, values: np.ndarray) -> np.ndarray:
        return values

    def from_raw(self, raw: np.ndarray) -> np.ndarray:
        return raw

    @property
    def median(self) -> float:
        return float(self.quantile(np.array(0.5)))


@dataclass(frozen=True, repr=False)
class Fixed(Prior):
    """A known value. A plain number means the same."""

    value: float

    def encoded(self) -> list[float]:
        return [0, self.value, 0, 0, 0]

    def quantile(self, p: np.ndarray) -> np.ndarray:
        return np.full(np.shape(p), float(self.value))


@dataclass(frozen=True, repr=False)
class Normal(Prior):
    """Normal with a mean and a standard deviation."""

    mean: float
    sd: float

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.sd <= 0:
            raise InputError(f"{self!r}: the standard deviation must be above zero")

    def encoded(self) -> list[float]:
        return [1, self.mean, self.sd, 0, 0]

    def quantile(self, p: np.ndarray) -> np.ndarray:
        from scipy.special import ndtri

        return self.mean + self.sd * ndtri(p)


@dataclass(frozen=True, repr=False)
class HalfNormal(Prior):
    """The positive half of a normal with mean zero."""

    scale: float

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.scale <= 0:
            raise InputError(f"{self!r}: the scale must be above zero")

    def encoded(self) -> list[float]:
        return [2, self.scale, 0, 0, 0]

    def quantile(self, p: np.ndarray) -> np.ndarray:
        return Normal(0, self.scale).quantile((1 + p) / 2)

    def to_raw(self, values: np.ndarray) -> np.ndarray:
        return np.log(values)

    def from_raw(self, raw: np.ndarray) -> np.ndarray:
        return np.exp(raw)


@dataclass(frozen=True, repr=False)
class LogNormal(Normal):
    """A positive quantity whose logarithm has this mean and standard deviation."""

    def encoded(self) -> list[float]:
        return [5, self.mean, self.sd, 0, 0]

    def quantile(self, p: np.ndarray) -> np.ndarray:
        return np.exp(super().quantile(p))

    def to_raw(self, values: np.ndarray) -> np.ndarray:
        return np.log(values)

    def from_raw(self, raw: np.ndarray) -> np.ndarray:
        return np.exp(raw)


@dataclass(frozen=True, repr=False)
class Uniform(Prior):
    """Uniform between two bounds."""

    lower: float
    upper: float

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.lower >= self.upper:
            raise InputError(f"{self!r}: the lower bound must be below the upper")

    def encoded(self) -> list[float]:
        return [3, self.lower, self.upper, 0, 0]

    def quantile(self, p: np.ndarray) -> np.ndarray:
        return self.lower + (self.upper - self.lower) * p

    def to_raw(self, values: np.ndarray) -> np.ndarray:
        return np.log(values - self.lower) - np.log(self.upper - values)

    def from_raw(self, raw: np.ndarray) -> np.ndarray:
        return self.quantile(1 / (1 + np.exp(-raw)))


PriorLike = Prior | float | str
_FAMILIES = {f.__name__.lower(): f for f in (Fixed, Normal, HalfNormal, LogNormal, Uniform)}


def as_prior(given: object, name: str) -> Prior:
    """A prior from a Prior, a number, or text such as ``"Normal(1.5, 1)"``."""
    if isinstance(given, Prior):
        return given
    if isinstance(given, Real) and not isinstance(given, bool):
        return Fixed(float(given))
    match = re.fullmatch(r"\s*([\w-]+)\s*\((.*)\)\s*", given) if isinstance(given, str) else None
    if not match:
        raise InputError(f"{name}: {given!r} is not a number or a prior such as 'Normal(1.5, 1)'")
    family = re.sub("[_-]", "", match[1].lower())
    if family not in _FAMILIES:
        raise InputError(f"{name}: {unknown('distribution', match[1], _FAMILIES)}")
    try:
        return _FAMILIES[family](*map(float, match[2].split(",")))
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    except (TypeError, ValueError):
        arguments = ", ".join(_FAMILIES[family].__dataclass_fields__)  # type: ignore[attr-defined]
        raise InputError(f"{name}: {given!r} should have the numbers ({arguments})") from None


def decoded(encoded: Sequence[float]) -> Prior:
    """The prior that the five numbers of stan/functions/priors.stan stand for."""
    family: Any = (Fixed, Normal, HalfNormal, Uniform, Normal, LogNormal)[int(encoded[0])]
    return family(*map(float, encoded[1 : 1 + len(fields(family))]))
