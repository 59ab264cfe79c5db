"""What people do at a prompt and in a notebook."""

import pickle

import pytest
import xarray as xr
from helpers import QUIET, table
from jupyter_client.manager import start_new_kernel
from spectrum_files import write_pjnz

import csvr_stan as cs

DATA = table(hiv_diagnoses=200, aids_diagnoses=60)


@pytest.fixture
def fit():
    return cs.Backcalc(DATA).optimize(**QUIET)


def test_each_figure_shows_once_in_a_real_kernel(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    cells = {
        "import csvr_stan as cs; fit = cs.load('fit.nc'); fit.plot()": 1,
        "import matplotlib.pyplot as plt; plt.plot([1, 2]);": 1,
        "figure = fit.plot(); fit.plot('indicators'); None": 2,
        "figure": 1,
    }
    manager, client = start_new_kernel(cwd=tmp_path)
    try:
        for cell, figures in cells.items():
            shown = []
            reply = client.execute_interactive(cell, output_hook=shown.append, timeout=120)
            assert reply["content"]["status"] == "ok"
            assert sum("image/png" in m["content"].get("data", {}) for m in shown) == figures, cell
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)


def test_a_variable_added_to_a_fit_stays_and_is_saved(fit, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("USERPROFILE", str(tmp_path))
    before = fit.estimates()
    fit.posterior["so_far"] = fit.posterior["infections"].cumsum("year", keep_attrs=True)
    fit.posterior = fit.posterior.assign(half=fit.posterior["so_far"] / 2)
    fit.save("~/fit.nc")
    xr.testing.assert_equal(cs.load("~/fit.nc").posterior["half"] * 2, fit.posterior["so_far"])
    assert "half" in xr.open_datatree(tmp_path / "fit.nc")["posterior"]
    assert fit.estimates().equals(before)
    DATA.to_csv(tmp_path / "a.csv", index=False)
    assert len(cs.read_surveillance("~/a.csv").table) == len(DATA)


def test_options_refuse_to_be_changed():
    model = cs.Backcalc(DATA)
    with pytest.raises(TypeError, match="build another model"):
        model.options["end_year"] = 2030
    assert pickle.loads(pickle.dumps(model.options)) | {"end_year": 2030} != model.options


def test_other_tools_names_for_options(tmp_path):
    path = write_pjnz(tmp_path / "a.PJNZ")
    assert cs.Csavr(table(diagnoses=50), spectrum=path).title == "Invented"
    with pytest.raises(cs.InputError, match="target_accept must be"):
        cs.Backcalc(DATA).sample(adapt_delta=2)
    with pytest.raises(cs.InputError, match="Did you mean 'draws'"):
        cs.Backcalc(DATA).laplace(draw=200)


def test_later_observations_need_later_data(fit):
    with pytest.raises(cs.InputError, match="score_later_data=True"):
        fit.observations(later=True)
