"""Cut each real series four years short, and set the forecasts against what came.

Later reports should lie in the predictive intervals, and the full series' estimate of infections in
the earlier intervals. A width is the upper end over the lower. Run countries.py first, for the full fits.
"""

import argparse

import pandas as pd

import csvr_stan as cs
from common import OUT, QUIET, country_fit_path, country_model, country_tables, run_study

CUT = 4
COLUMNS = ["what", "year", "observed", "lower", "upper"]


def later_reports(fit: cs.Fit) -> pd.DataFrame:
    rows = fit.observations(later=True)
    kinds = rows["stream"].replace(dict.fromkeys(["hiv_diagnoses", "aids_diagnoses"], "diagnoses"))
    return rows.assign(what=kinds)[COLUMNS]


def one_series(task: tuple[str, str]) -> pd.DataFrame:
    name, model = task
    path, full = country_tables()[name], cs.load(country_fit_path(name, model))
    last = full.attrs["options"]["last_data_year"]
    options = {"last_data_year": last - CUT, "end_year": last, "score_later_data": True}
    fit = country_model(model, path, **options).sample(**QUIET)
    earlier, later = (
        f.estimates().query("indicator == 'infections' and sex == 'both'").set_index("year")
        for f in (fit, full)
    )
    infections = earlier.assign(observed=later["median"]).loc[last - 2 * CUT + 1 :].reset_index()
    infections["what"] = "infections, " + infections["basis"].map(
        {"data": "last four years fitted", "projection": "forecast"}
    )
    rows = pd.concat([later_reports(fit), infections[COLUMNS]])
    return rows.assign(series=name, model=model, reliable=fit.reliable)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.set_defaults(workers=None, scheduler=None)
    tasks = {f"{n} {m}": (n, m) for m in ("csavr", "backcalc") for n in country_tables()}
    rows = run_study(one_series, tasks, parser.parse_args())
    rows.to_csv(OUT / "countries_hindcast.csv", index=False)
    rows["inside"] = rows["observed"].between(rows["lower"], rows["upper"])
    rows["width"] = rows["upper"] / rows["lower"].clip(lower=1)
    rows["kind"] = rows["what"].where(rows["what"].str.startswith("infections"), "all reports")
    figures = {"n": ("inside", "size"), "inside": ("inside", "mean"), "width": ("width", "median")}
    for keys in (["kind"], ["what"], ["kind", rows["year"].eq(2020).rename("2020")]):
        print(rows.groupby(["model", *keys]).agg(**figures).round(3), end="\n\n")
    print("Outside:", rows[~rows["inside"]].groupby(["series", "model", "what"])["year"].agg(list))
    print("Not reliable:", rows.loc[~rows["reliable"], ["series", "model"]].drop_duplicates())
