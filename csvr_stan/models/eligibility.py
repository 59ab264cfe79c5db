"""The CD4 count below which adults are eligible for ART, by year."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from csvr_stan.errors import InputError
from csvr_stan.models.national import year_span
from csvr_stan.models.options import real_number

_WHO = {1900: 200.0, 2010: 350.0, 2013: 500.0, 2016: 999.0}  # 999 is "treat all", as in Spectrum


def thresholds_option(given: object) -> dict[int, float] | None:
    if given is None:
        return None
    if not isinstance(given, Mapping) or not given:
        raise InputError("cd4_threshold must map years to CD4 counts, as {1996: 200, 2016: 999}")
    return {
        year_span("cd4_threshold", year)[0]: real_number("cd4_threshold", cd4, 0)
        for year, cd4 in given.items()
    }


def cd4_thresholds(years: np.ndarray, changes: Mapping[int, float] | None = None) -> np.ndarray:
    """Each value holds from its year on, and the first before then. By default, WHO's guidelines."""
    series = pd.Series(changes or _WHO).sort_index()
    return series.reindex(years, method="ffill").fillna(series.iloc[0]).to_numpy(float)
