"""Several fits of the same data, with their scores and the one to use."""

from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from csvr_stan.errors import EngineError
from csvr_stan.results.fit import Fit


@dataclass(frozen=True, repr=False)
class Choice:
    """``table`` has a row for each candidate, ``fits`` their fits, and ``fit`` the outcome."""

    table: pd.DataFrame
    fits: Mapping[str, Fit]
    fit: Fit

    @classmethod
    def by(cls, score: str, fits: Mapping[str, Fit], errors: Mapping[str, str]) -> "Choice":
        """The fit with the lowest score."""
        table = score_table(fits, errors).sort_values(score)
        return cls(table, fits, fits[table.index[0]])

    def __repr__(self) -> str:
        return self.table.round(2).to_string()

    def _repr_html_(self) -> str:
        return self.table.round(2).to_html()


def score_table(fits: Mapping[str, Fit], errors: Mapping[str, str]) -> pd.DataFrame:
    if not fits:
        raise EngineError(f"Every fit failed. The first: {next(iter(errors.values()))}")
    table = pd.DataFrame({name: fit.scores() for name, fit in fits.items()}).T
    table["converged"] = [fit.converged for fit in fits.values()]
    if errors:
        table = table.join(pd.Series(errors, name="error"), how="outer")
    return table.rename_axis("model")
