"""What a programme asks: whether the targets are met, and who is being infected."""

import pandas as pd
import xarray as xr

from csvr_stan.errors import InputError
from csvr_stan.presentation import tables

NO_SUPPRESSION = "Viral suppression, the third 95, is not modelled."
_STEPS = {
    "diagnosed": 0.95,
    "on ART, of the diagnosed": 0.95,
    "on ART, of all": 0.95**2,
}


def cascade(draws: xr.Dataset, year: int, interval: float) -> pd.DataFrame:
    """Shares of the people with HIV at mid-year, for everyone and then by sex and group."""
    if "plhiv" not in draws:
        raise InputError("back-calculation follows only the undiagnosed. For a cascade, use CSAVR")
    if year not in draws["year"]:
        raise InputError(f"{year} is not one of this fit's years")
    frames = []
    for suffix in ("", "_by_sex"):
        if f"on_art{suffix}" not in draws:
            continue
        at = draws.sel(year=year, drop=True).sel(
            {"area_id": "all"} if "area_id" in draws.dims else {}
        )
        people, treated = at[f"plhiv{suffix}"], at[f"on_art{suffix}"]
        shares = [treated / people]
        if f"undiagnosed{suffix}" in at:
            known = people - at[f"undiagnosed{suffix}"]
            shares = [known / people, treated / known, *shares]
        for (step, target), share in zip([*_STEPS.items()][-len(shares) :], shares, strict=True):
            figures = tables.statistics(share, interval).assign(
                target=target, probability=probability(share >= target)
            )
            frame = figures.expand_dims(step=[step]).to_dataframe().reset_index()
            frames.append(frame if suffix else frame.assign(sex="both"))
    table = pd.concat(frames, ignore_index=True).dropna(subset="median").assign(year=year)
    table = table.filter(
        ["step", "sex", "group", "year", *tables.STATISTICS, "target", "probability"]
    )
    who = table.filter(["group", "sex"]).replace({"group": {"all": ""}})
    table = table.loc[who.sort_values([*who], kind="stable").index]
    table.attrs["note"] = NO_SUPPRESSION
    return table.reset_index(drop=True)


def probability(holds: xr.DataArray) -> xr.DataArray:
    """The share of the draws. A single draw gives none."""
    return holds.mean(["chain", "draw"]).where(holds.sizes["chain"] * holds.sizes["draw"] > 1)


def group_shares(draws: xr.Dataset) -> xr.DataArray:
    """Each group's share of the infections."""
    infections = draws["infections"]
    shares = infections.drop_sel(group="all") / tables.national(infections)
    return shares.assign_attrs(units="proportion")
