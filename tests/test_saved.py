"""Fits of simulated data, saved in each format version, open whole."""

import json
import lzma
from pathlib import Path

import pytest

import csvr_stan as cs
from csvr_stan.cli import main
from csvr_stan.results.storage import FORMAT_VERSION

SAVED = Path(__file__).parent / "saved"
CONTENTS = json.loads((SAVED / "contents.json").read_text())


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
@pytest.mark.parametrize("model", ["csavr", "backcalc", "spatial"])
def test_every_saved_format_opens_whole(version, model, tmp_path):
    name, path = f"{version}-{model}", tmp_path / "fit.nc"
    path.write_bytes(lzma.decompress((SAVED / f"{name}.nc.xz").read_bytes()))
    fit = cs.load(path)
    tree = fit.to_datatree()
    assert all(len(tree[g].data_vars) >= n for g, n in CONTENTS[name]["variables"].items())
    assert float(fit.posterior["infections"].sum()) == pytest.approx(CONTENTS[name]["infections"])
    assert fit.attrs["model"] == model and "generated quantities" in fit.attrs["stan_code"]
    assert main(["report", str(path)]) == 0
