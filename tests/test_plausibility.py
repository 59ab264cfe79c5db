"""Slips in numbers that are read without error. All numbers are invented."""

import numpy as np
import pandas as pd
import pytest
from helpers import QUIET
from hypothesis import given
from hypothesis import strategies as st

import csvr_stan as cs
from csvr_stan.cli import main
from csvr_stan.presentation import text

YEARS = np.arange(1995, 2020)
CLEAN = pd.DataFrame({"year": YEARS}).assign(
    diagnoses=np.random.default_rng(1).poisson(600 + 200 * np.sin(YEARS / 5)),
    aids_deaths=np.random.default_rng(2).poisson(80, len(YEARS)),
)


def changed(column, row, value):
    table = CLEAN.copy()
    table.loc[row, column] = value
    return table


SLIPS = {
    "row 26, column diagnoses: .*extra digit": changed("diagnoses", 24, 7900),
    "row 12, column aids_deaths: .*extra digit": changed("aids_deaths", 10, 810),
    "row 2, column diagnoses: .*extra digit": changed("diagnoses", 0, 6100),
    "row 12, column diagnoses: .*digit missing": changed("diagnoses", 10, 41),
    "row 12, column diagnoses: .*blank if it is unknown": changed("diagnoses", 10, 0),
    "row 26, column diagnoses: .*part of the year": changed("diagnoses", 24, 400),
    "row 26, column diagnoses: .*year mistyped": changed("year", 24, 2091),
    "row 2, column diagnoses: .*year mistyped": changed("year", 0, 1959),
    "column diagnoses: .*running totals": CLEAN.assign(diagnoses=CLEAN["diagnoses"].cumsum()),
    "column aids_deaths: .*running totals": CLEAN.assign(aids_deaths=CLEAN["aids_deaths"].cumsum())[
        :9
    ],
    "row 2, column aids_deaths: .*swapped": CLEAN.set_axis(
        ["year", "aids_deaths", "diagnoses"], axis=1
    ),
    "row 2, column population: .*not thousands": CLEAN.assign(population=45_000),
    "row 2, column plhiv: .*in thousands": CLEAN.assign(plhiv=12.5),
    "row 2, column diagnoses: .*rates or thousands": CLEAN[["year"]].assign(
        diagnoses=CLEAN["diagnoses"] / 100
    ),
    "column art_coverage_pct: .*proportion": CLEAN.assign(art_coverage_pct=0.8),
    "column diagnoses_undercount_pct: .*proportion": CLEAN.assign(diagnoses_undercount_pct=0.2),
    "column cd4_500_plus: .*not shares": CLEAN.assign(
        cd4_500_plus=30, cd4_350_499=20, cd4_200_349=20, cd4_under_200=30
    ),
    "only 2 year": CLEAN[-2:],
}


@pytest.mark.parametrize("message", SLIPS)
def test_check_names_the_row_and_the_slip(message, tmp_path, capsys):
    SLIPS[message].to_csv(tmp_path / "a.csv", index=False)
    assert main(["check", "csavr", str(tmp_path / "a.csv")]) == 0
    assert pd.Series(capsys.readouterr().err.splitlines()).str.match(f"warning: .*{message}").any()


def test_a_slip_is_warned_of_and_stays_with_the_model_and_the_fit():
    with pytest.warns(cs.DataWarning, match="extra digit") as caught:
        model = cs.Backcalc(changed("diagnoses", 24, 7900))
    assert caught[0].filename == __file__
    fit = model.optimize(**QUIET)
    for shown in (repr(model), model._repr_html_(), repr(fit), fit._repr_html_()):
        assert "extra digit" in shown and "does not use aids_deaths" in shown


@pytest.mark.filterwarnings("error")
def test_a_clean_table_draws_no_warning():
    assert not cs.Csavr(CLEAN, population=5e6).warnings


@given(st.floats(3, 1e5), st.floats(-0.15, 0.15), st.integers(0, 999))
def test_a_steady_series_draws_none(size, growth, seed):
    rng = np.random.default_rng(seed)
    counts = rng.poisson(size * np.exp(growth * np.arange(20) + rng.normal(0, 0.06, 20)))
    assert not cs.read_surveillance(
        pd.DataFrame({"year": YEARS[:20], "diagnoses": counts})
    ).warnings


def test_the_real_series_draw_none(real):
    tables = [path for path in real("countries").glob("*.csv") if ".reference" not in path.name]
    assert tables and not [
        doubt for path in tables for doubt in cs.read_surveillance(path).warnings
    ]


def test_an_outbreak_is_not_refused():
    table = CLEAN.assign(diagnoses=CLEAN["diagnoses"] * np.where(YEARS >= 2010, 100, 1))
    assert cs.Backcalc(table).stan_data["count"].max() > 50_000


@pytest.mark.parametrize(
    "table, options, message",
    [
        (CLEAN, {"population": 4000}, "not thousands"),
        (CLEAN.assign(population=4000), {}, "row 1, column population.*not thousands"),
        (CLEAN, {"population": 5e6, "testing_shocks": {2015: 80}}, "not a percentage"),
    ],
)
@pytest.mark.parametrize("model", [cs.Csavr, cs.Backcalc])
def test_impossible_inputs_stop(model, table, options, message):
    with pytest.raises(cs.InputError, match=message):
        model(table, **options)


def test_no_headline_compares_with_a_year_before_the_data():
    short, longer = (cs.Backcalc(CLEAN[-n:]).optimize(**QUIET) for n in (2, 7))
    assert "From" not in text.describe(short) and "From 2013 to 2019" in text.describe(longer)
    assert "data start in 2013" in text.change(longer, 2010)
    with pytest.warns(cs.DataWarning, match="rest on assumption"):
        longer.change(2010)
