"""The result of a run: draws in ArviZ's layout, with all that is needed to repeat them."""

import json
import platform
from collections.abc import Mapping
from datetime import UTC, datetime
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from csvr_stan import files
from csvr_stan.errors import InputError, abridged, warn_of_data
from csvr_stan.io.source import PathLike
from csvr_stan.priors import Prior
from csvr_stan.results import exports, storage, tables

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PACKAGES = ("csvr-stan", "numpy", "pandas", "xarray", "stanli", "cmdstanpy")


class Fit:
    """Groups such as ``posterior`` and ``log_likelihood`` are attributes. See docs/results.md.

    A variable that is added to a group, as ``fit.posterior["x"] = ...``, is saved with the fit.
    """

    def __init__(self, tree: xr.DataTree) -> None:
        self._attrs = dict(tree.attrs)
        self._inputs = {name: node.to_dataset() for name, node in tree["inputs"].children.items()}
        self._groups = {
            name: node.to_dataset() for name, node in tree.children.items() if name != "inputs"
        }

    @property
    def _tree(self) -> xr.DataTree:
        inputs = {f"inputs/{name}": group for name, group in self._inputs.items()}
        return xr.DataTree.from_dict({"/": xr.Dataset(attrs=self._attrs), **self._groups, **inputs})

    @classmethod
    def create(cls, groups: Mapping[str, xr.Dataset], **about: Any) -> "Fit":
        versions = {name: version(name) for name in _PACKAGES}
        about["versions"] = versions | {
            "python": platform.python_version(),
            "engine": about.pop("engine_version"),
        }
        attrs = {
            name: json.dumps(_keyed(value), default=_plain)
            if name in storage.JSON_ATTRIBUTES
            else value
            for name, value in about.items()
        }
        attrs["format_version"] = storage.FORMAT_VERSION
        attrs["created_at"] = datetime.now(UTC).isoformat(timespec="seconds")
        return cls(xr.DataTree.from_dict({"/": xr.Dataset(attrs=attrs), **groups}))

    def __getattr__(self, name: str) -> xr.Dataset:
        if name.startswith("_") or name not in self._groups:
            raise AttributeError(f"this fit has no group {name!r}")
        return self._groups[name]

    def __setattr__(self, name: str, value: Any) -> None:
        if name in vars(self).get("_groups", ()):
            self._groups[name] = value
        else:
            super().__setattr__(name, value)

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.groups]

    @property
    def groups(self) -> list[str]:
        return list(self._groups)

    @property
    def inputs(self) -> dict[str, xr.Dataset]:
        """The data as they were understood, and ``stan_data``."""
        return {name: group.copy() for name, group in self._inputs.items()}

    @property
    def attrs(self) -> dict[str, Any]:
        """The model, options, priors, seed, Stan source and versions."""
        return {
            str(name): json.loads(value) if name in storage.JSON_ATTRIBUTES else value
            for name, value in self._attrs.items()
        }

    @property
    def diagnostics(self) -> dict[str, Any]:
        """What ``diagnostics.json`` holds."""
        return self.attrs["diagnostics"]

    @property
    def converged(self) -> bool:
        return bool(self.diagnostics.get("converged", True))

    @property
    def reproduces_data(self) -> bool:
        return bool(self.diagnostics.get("reproduces_data", True))

    @property
    def reliable(self) -> bool:
        """Whether it both converged and reproduces its data. If not, ``warnings`` say why."""
        return self.converged and self.reproduces_data

    @property
    def warnings(self) -> list[str]:
        """Reasons to doubt this fit."""
        return self.diagnostics.get("warnings", [])

    @property
    def notices(self) -> list[str]:
        """What was left out of the inputs, and what was assumed."""
        return self.attrs["notices"]

    @property
    def draws(self) -> xr.Dataset:
        """The posterior, or for a simulation the prior."""
        return self.posterior if "posterior" in self.groups else self.prior

    def to_datatree(self) -> xr.DataTree:
        """A copy as the DataTree that ArviZ 1 takes."""
        return self._tree.copy(deep=True)

    def estimates(self) -> pd.DataFrame:
        """Every indicator by year, with its 95% interval: the table in ``estimates.csv``."""
        table = tables.estimates(self.draws)
        if "observed_data" not in self.groups:
            return table.assign(basis="simulation")
        first, last = (
            tables.first_data_year(self.data_years()),
            self.attrs["options"]["last_data_year"],
        )
        cases = [table["year"] < first, table["year"] > last]
        return table.assign(basis=np.select(cases, ["assumption", "projection"], "data"))

    def summary(self) -> pd.DataFrame:
        """The indicators in the last year of data, then the parameters, with R-hat and ESS."""
        return tables.summary(self.draws, self.attrs["options"]["last_data_year"])

    def observations(self, later: bool = False) -> pd.DataFrame:
        """Each observation beside its expected value and its 95% predictive interval.

        With ``later``, those that the option ``score_later_data`` kept out of the fit.
        """
        if later and "later_data" not in self.groups:
            raise InputError(
                "this fit has no later data. Fit with score_later_data=True, a last_data_year "
                "before the data end, and an end_year that reaches them"
            )
        if later:
            return tables.observations(self.later_data, self.later_expected, self.later_predictive)
        return tables.observations(self.observed_data, self.expected, self.posterior_predictive)

    def data_years(self) -> pd.DataFrame:
        """For each stream: how many years have data, and the first and the latest."""
        years = {name: np.unique(s[f"{name}_year"]) for name, s in self.observed_data.items()}
        rows = {name: (len(y), y[0], y[-1]) for name, y in years.items()}
        return pd.DataFrame.from_dict(rows, "index", columns=["years", "first", "latest"])

    def change(self, base_year: int = 2010, year: int | None = None) -> pd.Series:
        """The relative change in infections from ``base_year`` to the last year of data, or ``year``."""
        if "observed_data" in self.groups and base_year < (
            first := tables.first_data_year(self.data_years())
        ):
            warn_of_data(
                [f"The data start in {first}, so infections in {base_year} rest on assumption"]
            )
        return tables.change(self.draws, base_year, year or self.attrs["options"]["last_data_year"])

    def spectrum_incidence(self) -> pd.DataFrame:
        """Incidence in per cent at the Spectrum file's ages, as the row for its direct input."""
        return exports.spectrum_incidence(self)

    def to_excel(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the estimates, the data against the fit, and the warnings as a workbook."""
        files.refuse_existing(path, overwrite)
        files.write_bytes(path, exports.workbook(self))

    def scores(self) -> pd.Series:
        """AIC, BIC, DIC and PSIS-LOO with its Pareto k. docs/results.md defines them."""
        from csvr_stan.results import scores

        return scores.of(self)

    def predicted_table(self, draw: int = 0) -> pd.DataFrame:
        """One draw of simulated data, as a surveillance table, or by area a row an observation."""
        group = "posterior_predictive" if "posterior" in self.groups else "prior_predictive"
        arrange = tables.predicted_rows if "areas" in self.inputs else tables.predicted_table
        return arrange(getattr(self, group), draw)

    def plot(self, kind: str | None = None, **options: Any) -> "Figure":
        """A matplotlib figure. ``plots`` lists the kinds that this fit has."""
        from csvr_stan.results import figures

        return figures.draw(self, kind, **options)

    @property
    def plots(self) -> list[str]:
        from csvr_stan.results import figures

        return list(figures.available(self))

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write one netCDF file, whole or not at all."""
        files.refuse_existing(path, overwrite)
        files.write_bytes(path, storage.to_bytes(self._tree))

    def report(
        self, path: PathLike, *, base_year: int | None = None, overwrite: bool = False
    ) -> None:
        """Write one self-contained HTML page."""
        from csvr_stan.results import report

        files.refuse_existing(path, overwrite)
        files.write_text(path, report.html(self, report.pictures(self)[0], base_year))

    def _repr_html_(self) -> str:
        from csvr_stan.results import report

        return report.card(self)

    def __repr__(self) -> str:
        about = self.attrs
        verdict = "" if self.converged else ", NOT CONVERGED"
        verdict += "" if self.reproduces_data else ", DOES NOT REPRODUCE ITS DATA"
        lines = [
            f"Fit of {about['model']} to {about['title']} ({about['method']}{verdict})",
            f"groups: {', '.join(self.groups)}",
            *(f"warning: {warning}" for warning in self.warnings),
            *(f"notice: {notice}" for notice in abridged(self.notices)),
        ]
        return "\n".join(lines)


def load(path: PathLike) -> Fit:
    """Open a fit saved by this or any earlier release."""
    return Fit(storage.load(path))


def _keyed(value: Any) -> Any:
    """With text for the keys that JSON refuses: NumPy's years, and spans such as (1990, 1999)."""
    if not isinstance(value, Mapping):
        return value
    return {
        "-".join(map(str, key if isinstance(key, tuple) else [key])): _keyed(item)
        for key, item in value.items()
    }


def _plain(value: Any) -> Any:
    if isinstance(value, Prior):
        return value.exact()
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else repr(value)
