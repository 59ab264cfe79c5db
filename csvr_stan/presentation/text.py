"""Results in words, and text that is safe in a spreadsheet."""

import math
import re

import pandas as pd

from csvr_stan.presentation import tables
from csvr_stan.presentation.content import Content

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")


def csv_text(table: pd.DataFrame, digits: int = 8) -> str:
    """CSV in which a name such as ``=cmd()`` gets an apostrophe, so that it stays text."""

    def inert(cell: object) -> object:
        return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell

    words = {c: table[c].map(inert) for c in table if not pd.api.types.is_numeric_dtype(table[c])}
    safe = table.assign(**words).rename(columns=inert)
    return safe.to_csv(index=False, float_format=f"%.{digits}g", lineterminator="\n")


def rounded(value: float) -> str:
    """Three significant figures."""
    if not math.isfinite(value):
        return "-"
    if value and not 1e-4 <= abs(value) < 1e12:
        return f"{value:.2e}"
    places = 2 - math.floor(math.log10(abs(value))) if value else 0
    return f"{round(value, places):,.{max(places, 0)}f}"


def with_interval(row: pd.Series) -> tuple[str, str, str]:
    """A median, its interval (empty if there is none) and its unit, on the scale that readers use."""
    scale, mark, unit = tables.reading_scale(row["unit"], row["median"])
    median, lower, upper = (rounded(row[c] * scale) + mark for c in ("median", "lower", "upper"))
    return median, f"{lower} to {upper}" if math.isfinite(row["lower"]) else "", unit


def verdict(fit: Content) -> str:
    d = fit.diagnostics
    if d.get("max_rhat") is not None:
        figures = (
            f"largest R-hat {d['max_rhat']:.3f}, smallest bulk ESS {d['min_ess_bulk']:.0f}, "
            f"{d['divergences']} divergences"
        )
    else:
        figures = {
            "map": "the single best curve, without intervals",
            "laplace": "intervals are from a Laplace approximation",
        }.get(d["method"], "the chains did not move")
    if not fit.reproduces_data:
        sampling = (
            "The computation itself passed its checks" if fit.converged else "NOT converged either"
        )
        return f"NOT to be relied on: the model does not reproduce its data. {sampling}: {figures}."
    return f"{'Converged' if fit.converged else 'NOT converged'}: {figures}."


def latest(fit: Content) -> list[tuple[str, str, str, str]]:
    """Each indicator's label, median, interval and unit in the last year of data."""
    year = fit.attrs["options"]["last_data_year"]
    rows = []
    for name in tables.headline_indicators(fit.draws):
        variable = tables.national(fit.draws[name]).sel(year=year)
        row = tables.summarised(variable, variable.attrs["units"])
        rows.append((variable.attrs["long_name"], *with_interval(row)))
    return rows


def change(fit: Content, base_year: int | None) -> str:
    """A sentence on the change since ``base_year``: by default 2010, or the data's later start."""
    year, start = fit.attrs["options"]["last_data_year"], int(fit.draws["year"].values[0])
    first = tables.first_data_year(fit.data_years()) if "observed_data" in fit.groups else start
    if base_year is None:
        base_year = max(first, 2010)
        if year - base_year < (1 if base_year == 2010 else 4):
            return ""
    row = tables.change(fit.draws, base_year, year)
    if base_year < first:
        return f"No change since {base_year} is given, since the data start in {first}."
    interval = f" (95% interval {row['lower']:+.0%} to {row['upper']:+.0%})" * math.isfinite(
        row["lower"]
    )
    return f"From {base_year} to {year}, new infections changed by {row['median']:+.0%}{interval}."


def describe(fit: Content, base_year: int | None = None) -> str:
    about = fit.attrs
    lines = [f"{about['title']} in {about['options']['last_data_year']} (median and 95% interval)"]
    for label, median, interval, unit in latest(fit):
        lines.append(f"  {label:40}{median:>10}  {interval and f'({interval})':28}{unit}".rstrip())
    streams = [
        f"{name} {row.years} years to {row.latest}" for name, row in fit.data_years().iterrows()
    ]
    data = f"Data: {', '.join(streams)}."
    if (first := tables.first_data_year(fit.data_years())) > fit.draws["year"].values[0]:
        data += f" Estimates before {first} rest on assumption."
    if "curves" in fit.groups:
        lines.append(curve_scores(fit).round(2).to_string())
    return "\n".join(filter(None, [*lines, change(fit, base_year), data, verdict(fit)]))


def curve_scores(fit: Content) -> pd.DataFrame:
    columns = [
        "weight",
        "aic",
        "bic",
        "elpd_loo",
        "se_loo",
        "max_pareto_k",
        "elpd_future",
        "converged",
    ]
    return fit.curves[columns].to_dataframe().astype({"converged": bool})
