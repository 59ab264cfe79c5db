"""CSAVR on the real files."""

import json

import numpy as np
import pandas as pd
import pytest
from helpers import QUIET

import csvr_stan as cs
from csvr_stan.cli import main

TABLE, PJNZ = "netherlands/surveillance.csv", "spectrum/Netherlands2017.PJNZ"


def test_the_dutch_fit(real, tmp_path):
    command = ["fit", "csavr", real(TABLE), "--spectrum", real(PJNZ), "--out", tmp_path]
    assert main([*map(str, command), "--engine", "embedded"]) == 0
    report = json.loads((tmp_path / "diagnostics.json").read_text())
    assert (
        report["max_rhat"] <= 1.01 and report["min_ess_bulk"] >= 400 and not report["divergences"]
    )
    years = range(2003, 2013)
    ours = (
        pd.read_csv(tmp_path / "estimates.csv").query("indicator == 'infections'").set_index("year")
    )
    ecdc = cs.read_spectrum(real(PJNZ)).data["ecdc_infections"].sel(year=years)
    np.testing.assert_allclose(ours.loc[years, "median"], ecdc, rtol=0.2)
    rows = cs.load(tmp_path / "fit.nc").observations()
    assert rows["observed"].between(rows["lower"], rows["upper"]).mean() >= 0.85


def test_a_spectrum_file_alone_is_enough(real):
    fit = cs.Csavr(real(PJNZ)).optimize(**QUIET)
    assert fit.converged and set(fit.observed_data) == {
        "diagnoses",
        "aids_deaths",
        "plhiv",
        "on_art",
    }


@pytest.mark.parametrize(
    "name", ["Netherlands2017.PJNZ", "france_default.PJNZ", "demo_mwi2019.PJNZ", "mwi-example.pjnz"]
)
def test_projection_matches_spectrums_own_results(real, name, tmp_path):
    assert main(["project", str(real(f"spectrum/{name}")), "--out", str(tmp_path)]) == 0
    ours = pd.read_csv(tmp_path / "estimates.csv").pivot(
        index="year", columns="indicator", values="median"
    )
    stored = (
        cs.read_spectrum(real(f"spectrum/{name}")).data.sel(year=ours.index).sum(["sex", "age"])
    )
    large = stored["spectrum_plhiv"].values > 1000
    np.testing.assert_allclose(ours["plhiv"][large], stored["spectrum_plhiv"][large], rtol=0.03)
    assert ours["aids_deaths"].sum() == pytest.approx(
        float(stored["spectrum_aids_deaths"].sum()), rel=0.07
    )
