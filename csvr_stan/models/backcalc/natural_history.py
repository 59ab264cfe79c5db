"""Natural history for back-calculation."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from csvr_stan.errors import InputError, choose, unknown
from csvr_stan.models.options import real_number

STAGES = ("acute", "CD4 500+", "CD4 350-499", "CD4 200-349", "CD4 below 200", "AIDS")


@dataclass(frozen=True)
class NaturalHistory:
    stay: tuple[float, ...]  # mean years in each stage; a sixth is AIDS
    entry: tuple[float, ...]  # the shares that go from acute infection to each CD4 stage
    background_mortality: float
    aids_diagnosis_rate: float  # in a sixth stage

    def stan_data(self) -> dict[str, Any]:
        return {
            "n_stages": len(self.stay),
            "exit_rate": 1 / np.array(self.stay),
            "entry": np.array(self.entry) / sum(self.entry),
            "background_mortality": self.background_mortality,
            "aids_diagnosis_rate": self.aids_diagnosis_rate,
        }


# The ECDC HIV Modelling Tool's values. They also stand in for Table 1 of Vesga et al. 2014, which
# we could not obtain: they give a median survival of 10.37 years against that paper's 10.4.
_STAY = (2.9 / 12, 6.37, 2.86, 3.54, 2.3)
_ENTRY = (0.58, 0.23, 0.16, 0.03)
_PRESETS = {
    "vesga": NaturalHistory(_STAY, _ENTRY, 0.005, 12.0),
    "ecdc": NaturalHistory((*_STAY, 1 / 0.529), _ENTRY, 0.0, 12.0),
}


def natural_history(given: object) -> NaturalHistory:
    """A preset's name, or a mapping of the values that differ from ``vesga``."""
    if not isinstance(given, Mapping):
        return _PRESETS[choose("natural_history", given, _PRESETS)]
    known = [field.name for field in fields(NaturalHistory)]
    if wrong := [name for name in given if name not in known]:
        raise InputError(*(unknown("part of natural_history", name, known) for name in wrong))
    history = replace(_PRESETS["vesga"], **given)
    if np.shape(history.stay) not in ((5,), (6,)) or np.shape(history.entry) != (4,):
        raise InputError("natural_history needs 5 or 6 values of stay, and 4 of entry")
    for years in history.stay:
        real_number("each stay", years, 0.01, 100)
    if abs(sum(real_number("each entry", share, 0, 1) for share in history.entry) - 1) > 0.01:
        raise InputError("the entry shares of natural_history must add up to 1")
    real_number("background_mortality", history.background_mortality, 0, 1)
    real_number("aids_diagnosis_rate", history.aids_diagnosis_rate, 0, 365)
    return history
