"""Several fits of the same data, with their scores and the one to use."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from csvr_stan.errors import EngineError
from csvr_stan.results.fit import Fit

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False)
class Choice:
    """``table`` has a row for each candidate, ``fits`` their fits, and ``fit`` the outcome."""

    table: pd.DataFrame
    fits: Mapping[str, Fit]
    fit: Fit

    @classmethod
    def by(cls, score: str, fits: Mapping[str, Fit], errors: Mapping[str, str]) -> "Choice":
        """The converged fit with the lowest score. It is in doubt if one that is not has a lower."""
        table = score_table(fits, errors).sort_values(score)
        names = [name for name in table.index if name in fits]
        best = next((name for name in names if fits[name].converged), names[0])
        if best == names[0]:
            return cls(table, fits, fits[best])
        gap = table.loc[best, score] - table.loc[names[0], score]
        doubt = (
            f"The model with {names[0]} did not converge and was passed over for that with {best}, "
            f"though its {score.upper()} is {gap:.1f} lower. Take more draws."
        )
        tree, report = fits[best].to_datatree(), fits[best].diagnostics
        tree.attrs["diagnostics"] = json.dumps(
            report | {"converged": False, "warnings": [doubt, *report["warnings"]]}
        )
        return cls(table, fits, Fit(tree))

    def plot(self, **options: Any) -> "Figure":
        """The candidates side by side where there is such a figure; otherwise the outcome."""
        kinds = [kind for kind in ("sensitivity", "curves") if kind in self.fit.groups]
        return self.fit.plot(*kinds[:1], **options)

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
