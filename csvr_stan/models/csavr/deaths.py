"""Why fewer AIDS deaths are registered than the tables give: better care, and under-registration."""

from math import log
from typing import Any

import numpy as np
import pandas as pd

from csvr_stan.models.national import Multipliers
from csvr_stan.models.parameters import Parameter
from csvr_stan.priors import Fixed, Normal

# Without these the gap would be put down to faster diagnosis or fewer infections. Data tell them
# apart only weakly, since care spares the diagnosed and registration misses deaths of any kind.
CARE = Parameter(
    "log_care_sd",
    Fixed(log(0.2)),
    "log sd of a year's change in log AIDS mortality of the diagnosed",
)
REGISTRATION = (
    Parameter(
        "log_registration", Normal(-0.2, 0.2), "log registered deaths per AIDS death, before ART"
    ),
    Parameter(
        "log_registration_sd", Fixed(log(0.07)), "log sd of a year's change in that, with ART"
    ),
)


def registration_data(
    counts: pd.DataFrame, reported: Multipliers, years: np.ndarray, walk: np.ndarray, wanted: bool
) -> dict[str, Any]:
    """Registration is estimated, unless a completeness is declared for deaths."""
    rows = np.flatnonzero(counts["stream"] == "aids_deaths")
    known, index = np.ones(len(years)), np.zeros(len(years), int)
    if len(rows):
        nearest = rows[np.abs(years[:, None] - counts["year"].to_numpy()[rows]).argmin(axis=1)]
        known, index = reported.known[nearest], reported.index[nearest]
    estimated = wanted and len(rows) > 0
    return {
        "has_registration": int(estimated),
        "n_registration": walk.shape[1] * estimated,
        "registration_basis": walk if estimated else walk[:, :0],
        "known_death_completeness": known,
        "completeness_of_deaths": index,
    }
