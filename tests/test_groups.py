"""Groups are read apart, fitted apart, and added up draw by draw."""

import numpy as np
import pandas as pd
import pytest
from helpers import QUIET, table

import csvr_stan as cs
from csvr_stan.cli import main

YEARS = np.arange(2005, 2021)
COUNTS = {
    "MSM": np.round(400 * 0.95 ** (YEARS - 2005)),
    "=PWID": np.round(20 * 1.05 ** (YEARS - 2005)),
}
DATA = pd.concat(table(2005, 2020, diagnoses=n, risk=name) for name, n in COUNTS.items())
COARSE = {"steps_per_year": 2, "cohort_width": 20}


@pytest.fixture(scope="module")
def fit():
    nation = table(2005, 2020, risk="All", on_art=np.linspace(2000, 5000, 16), population=2e6)
    model = cs.Csavr(pd.concat([DATA, nation]), group="risk", **COARSE)
    return model.laplace(draws=200, **QUIET)


def test_totals_are_sums_and_their_ratios(fit):
    total, parts = fit.posterior.sel(group="all"), fit.posterior.drop_sel(group="all").sum("group")
    for name in ("infections", "plhiv", "undiagnosed", "on_art"):
        np.testing.assert_allclose(total[name], parts[name])
    np.testing.assert_allclose(total["prevalence"], total["plhiv"] / 2e6)
    np.testing.assert_allclose(total["incidence"], total["infections"] / (2e6 - total["plhiv"]))
    np.testing.assert_allclose(
        total["proportion_diagnosed"], 1 - total["undiagnosed"] / total["plhiv"]
    )
    assert float(total["on_art_year_end"].sel(year=2020).median()) == pytest.approx(5000, rel=0.02)
    assert fit.posterior["incidence"].sel(group="MSM").isnull().all()


def test_each_group_follows_its_own_data_with_draws_of_its_own(fit):
    for name, counts in COUNTS.items():
        fitted = fit.posterior["diagnoses"].sel(group=name, year=YEARS).median(["chain", "draw"])
        np.testing.assert_allclose(fitted.sum(), counts.sum(), rtol=0.06)
    assert fit.change(group="MSM")["median"] < 0 < fit.change(group="=PWID")["median"]
    assert abs(np.corrcoef(fit.posterior["log_z2"].values[0, :, 1:].T)[0, 1]) < 0.25


def test_only_a_small_group_borrows(fit):
    priors = fit.attrs["priors"]
    assert priors["log_z2[MSM]"] == "Normal(2.2, 0.35)" != priors["log_z2[=PWID]"]


def test_every_output_of_a_saved_fit(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    assert main(["report", str(tmp_path / "fit.nc")]) == 0
    saved = cs.load(tmp_path / "fit.nc")
    assert saved.estimates().columns[-2:].tolist() == ["basis", "group"]
    assert set(saved.observations()["group"]) == set(COUNTS) and "groups" in saved.plots
    assert np.isfinite(saved.scores()["elpd_loo"]) and "log_z2[MSM]" in saved.summary().index
    assert "'=PWID" in (tmp_path / "cascade.csv").read_text()
    own = saved.estimates().query("group == 'MSM'").drop(columns="group")
    np.testing.assert_allclose(cs.compare(saved, own, group="MSM").table["ratio"].dropna(), 1)


def test_groups_with_populations_of_their_own_on_the_command_line(tmp_path):
    DATA.assign(population=np.where(DATA["risk"] == "MSM", 3e5, 1e5)).to_csv(
        tmp_path / "d.csv", index=False
    )
    flags = ["--group", "risk", "--method", "map", "--engine", "embedded", "--out", str(tmp_path)]
    assert main(["fit", "backcalc", str(tmp_path / "d.csv"), *flags]) == 0
    rates = pd.read_csv(tmp_path / "estimates.csv").query(
        "indicator == 'incidence' and year == 2015"
    )
    everyone, *parts = rates["median"]
    assert everyone == pytest.approx(np.average(parts, weights=[3, 1]), rel=0.01)


def test_one_group_that_misses_its_data_spoils_the_whole():
    wild = table(2005, 2020, diagnoses=np.tile([100, 300], 8), risk="wild")
    with pytest.warns(cs.MisfitWarning, match="wild: The model does not fit"):
        assert not cs.Backcalc(pd.concat([DATA, wild]), group="risk").optimize(**QUIET).reliable


def test_reading_groups():
    total = table(2005, 2020, diagnoses=2 * sum(COUNTS.values()), risk="Total")
    data = cs.read_surveillance(pd.concat([DATA, total]), group="Risk")
    assert list(data.groups) == list(COUNTS) and "add up to 50%" in data.warnings[-1]
    assert data.table["diagnoses"].tolist() == sum(COUNTS.values()).tolist()
    by_sex = DATA.replace({"MSM": "male", "=PWID": "female"}).rename(columns={"risk": "sex"})
    women = cs.Backcalc(by_sex, group="sex").groups["female"]
    assert women.stan_data["count"].tolist() == COUNTS["=PWID"].tolist()
    with pytest.raises(cs.InputError, match="no column of groups"):
        cs.Backcalc(table(diagnoses=9), group="risk")
    with pytest.raises(cs.InputError, match="one group at a time"):
        cs.Csavr(DATA, group="risk", population=1e6).stack()


def test_the_ecdc_tools_populations(tmp_path):
    table(2005, 2020, a=10, b=20, c=40).to_csv(tmp_path / "HIV.csv", index=False)

    def sizes():
        groups = cs.read_surveillance(tmp_path, group="population").groups
        return {name: data.table["diagnoses"].max() for name, data in groups.items()}

    assert sizes() == {"a": 10, "b": 20, "c": 40}
    groups = "".join(
        f"<RiskGroup><Name>{name}</Name><RiskCategories>"
        + "".join(f"<RiskCategory><Name>{c}</Name></RiskCategory>" for c in members)
        + "</RiskCategories></RiskGroup>"
        for name, members in {"First": "ab", "Second": "c", "Everyone": "abc"}.items()
    )
    (tmp_path / "m.xml").write_text(
        f"<Model><Meta><RiskGroups>{groups}</RiskGroups></Meta></Model>"
    )
    assert sizes() == {"First": 30, "Second": 40}
