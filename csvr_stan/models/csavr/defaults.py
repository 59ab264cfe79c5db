"""The country that stands in when there is no Spectrum file. docs/csavr.md lists the values."""

import numpy as np
import xarray as xr

from csvr_stan.io.country import AGES, Country, labelled
from csvr_stan.models.eligibility import cd4_thresholds

# Untreated adults, the same for both sexes. Rows are ages 15-24, 25-34, 35-44 and 45+; columns
# are CD4 500+, 350-499, 250-349, 200-249, 100-199, 50-99 and below 50. Rates are per year.
_NATURAL_HISTORIES = {
    # Glaubius et al. 2021, as in Spectrum 6.19.
    "spectrum_2021": {
        "initial_cd4": [
            [0.6054, 0.2076, 0.1077, 0.0363, 0.0371, 0.0051, 0.0008],
            [0.5735, 0.2186, 0.1184, 0.0408, 0.0420, 0.0058, 0.0009],
            [0.5395, 0.2290, 0.1302, 0.0458, 0.0478, 0.0067, 0.0010],
            [0.5035, 0.2383, 0.1429, 0.0517, 0.0547, 0.0077, 0.0012],
        ],
        "progression": [
            [0.15308, 0.25142, 0.34765, 0.65050, 0.29433, 0.50048, 0],
            [0.18345, 0.28598, 0.39544, 0.73991, 0.33479, 0.56927, 0],
            [0.22534, 0.33335, 0.46094, 0.86248, 0.39024, 0.66357, 0],
            [0.28641, 0.40210, 0.55601, 1.04038, 0.47074, 0.80044, 0],
        ],
        "mortality": [
            [0.00000, 0.00011, 0.00156, 0.00739, 0.04786, 0.22727, 0.71190],
            [0.00000, 0.00015, 0.00209, 0.00991, 0.06415, 0.30465, 0.95428],
            [0.00001, 0.00019, 0.00262, 0.01243, 0.08045, 0.38203, 1.19666],
            [0.00001, 0.00023, 0.00315, 0.01495, 0.09674, 0.45941, 1.43904],
        ],
    },
    # Spectrum before 2021, and so at the time of Mahiane et al. 2019.
    "spectrum_2017": {
        "initial_cd4": [[top, 1 - top, 0, 0, 0, 0, 0] for top in (0.643, 0.607, 0.585, 0.552)],
        "progression": [
            [0.111, 0.200, 0.255, 0.398, 0.193, 0.294, 0],
            [0.137, 0.213, 0.364, 0.663, 0.471, 0.765, 0],
            [0.168, 0.299, 0.441, 0.713, 0.491, 0.765, 0],
            [0.192, 0.414, 0.575, 0.838, 0.614, 0.865, 0],
        ],
        "mortality": [
            [0.005, 0.011, 0.026, 0.061, 0.139, 0.321, 0.737],
            [0.004, 0.010, 0.026, 0.069, 0.185, 0.499, 1.342],
            [0.005, 0.013, 0.036, 0.096, 0.258, 0.691, 1.851],
            [0.005, 0.013, 0.032, 0.080, 0.203, 0.513, 1.295],
        ],
    },
}
NATURAL_HISTORIES = tuple(_NATURAL_HISTORIES)

# Round figures of our own, between Spectrum's for western Europe and for eastern Africa.
_ART_MORTALITY = np.array([0.002, 0.003, 0.003, 0.004, 0.006, 0.009, 0.012])
_BY_DURATION = np.array([6.0, 2.5, 1.0])


def natural_history(name: str) -> dict[str, np.ndarray]:
    return {key: np.array([rows, rows], float) for key, rows in _NATURAL_HISTORIES[name].items()}


def with_natural_history(data: xr.Dataset, name: str) -> xr.Dataset:
    return data.assign(labelled(data["year"].values, **natural_history(name)).data_vars)


def generic_country(years: np.ndarray, adults: np.ndarray, history: str) -> Country:
    """A slowly growing population of the given sizes, with a concentrated epidemic's pattern."""
    hazard = (0.0006 + 0.00004 * np.exp(0.09 * AGES)) * np.array([[1.2], [0.7]])
    structure = np.exp(-np.cumsum(hazard + 0.01, axis=1))
    structure[:, -1] *= 7  # the open group
    risk = np.exp(-0.5 * (np.log((AGES - 12) / 18) / 0.6) ** 2)  # peaks at 30

    def yearly(value: float | np.ndarray, *shape: int) -> np.ndarray:
        return np.broadcast_to(value, (len(years), *shape)).astype(float)

    art_mortality = np.multiply.outer(_BY_DURATION, np.broadcast_to(_ART_MORTALITY, (2, 4, 7)))
    data = labelled(
        years,
        population=np.multiply.outer(adults, structure / structure.sum()),
        survival=yearly(np.exp(-hazard), 2, len(AGES)),
        net_migration=yearly(0, 2, len(AGES)),
        diagnosed_arrivals=yearly(0, 2, len(AGES)),
        incidence_age_ratio=yearly(risk, 2, len(AGES)),
        incidence_sex_ratio=yearly(0.4),
        excess_mortality=np.zeros((2, 2, 4, 7)),
        art_mortality=art_mortality,
        art_mortality_trend=yearly(1, 3),
        art_count=yearly(np.nan, 2),
        art_coverage=yearly(np.nan, 2),
        art_dropout=yearly(0),
        art_median_cd4=yearly(0),
        cd4_threshold=cd4_thresholds(years),
        eligible_at_any_cd4=yearly(0),
        children_turning_15=yearly(0, 2, 2, 7),
        **natural_history(history),
    )
    return Country("default", data, allocation_by_mortality=0.2)
