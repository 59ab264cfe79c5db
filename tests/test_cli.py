import json
import lzma
import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from helpers import table
from spectrum_files import write_pjnz

import csvr_stan as cs
from csvr_stan.cli import main

QUICK = ["--engine", "embedded", "--method", "map", "--quiet"]


@pytest.fixture
def data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table(diagnoses=200, aids_deaths=60).to_csv("my data.csv", index=False)
    return "my data.csv"


def test_the_demo_says_that_it_is_simulated(tmp_path, capsys):
    assert main(["demo", "--out", str(tmp_path), *QUICK]) == 0
    assert "simulated" in capsys.readouterr().out.splitlines()[0]
    names = {"fit.nc", "report.html", "estimates.csv", "diagnostics.json", "fit.png", "truth.png"}
    assert names <= {path.name for path in tmp_path.iterdir()}
    keys = {
        "converged",
        "max_rhat",
        "min_ess_bulk",
        "divergences",
        "engine",
        "method",
        "seconds",
        "warnings",
    }
    assert keys <= set(json.loads((tmp_path / "diagnostics.json").read_text()))


def test_flags_override_the_config_file(data, tmp_path):
    (tmp_path / "c.toml").write_text(
        '\ufeffpopulation = 2e6\nend-year = 2010\ncurve = "rlogistic"\n[priors]\nlog_z2 = "Normal(1, 0.5)"\n',
        encoding="utf-8",
    )
    assert (
        main(
            ["fit", "csavr", data, "--config", "c.toml", "--end-year", "2008", "--out", "o", *QUICK]
        )
        == 0
    )
    about = cs.load("o/fit.nc").attrs
    assert (
        about["options"]["curve"] == "rlogistic" and about["priors"]["log_z2"] == "Normal(1.0, 0.5)"
    )
    assert pd.read_csv("o/estimates.csv")["year"].max() == 2008


def test_a_result_is_not_overwritten_unasked(data, tmp_path, capsys):
    command = ["fit", "csavr", str(write_pjnz(tmp_path / "a.PJNZ")), "--out", "o", *QUICK]
    (tmp_path / "o").mkdir()
    for name in ("estimates.csv", "trace.png", "mine.txt"):
        (tmp_path / "o" / name).write_text("old")
    assert main(command) == 2 and "--overwrite" in capsys.readouterr().err
    assert (tmp_path / "o" / "estimates.csv").read_text() == "old"
    assert main([*command, "--overwrite"]) == 0
    assert (tmp_path / "o" / "mine.txt").exists() and not (tmp_path / "o" / "trace.png").exists()


def test_a_fit_that_has_not_converged_is_written_with_status_3(data, tmp_path):
    flags = ["--population", "2e6", "--draws", "10", "--chains", "2", "--engine", "embedded"]
    assert main(["fit", "csavr", data, "--out", "o", *flags]) == 3
    assert "Do not use these estimates" in (tmp_path / "o" / "report.html").read_text()


def test_check_prints_what_was_understood(tmp_path, capsys):
    (tmp_path / "a.csv").write_text("Jaar;Casos;x\n2015;1.200,5;1\n2014;0;1\n")
    assert main(["check", "csavr", str(tmp_path / "a.csv"), "--column", "Jaar=year"]) == 0
    out, err = capsys.readouterr()
    assert out == "year,diagnoses\n2014,0\n2015,1200.5\n" and "left out column 'x'" in err


@pytest.mark.parametrize(
    "arguments, config, message",
    [
        (["missing.csv"], "", "missing.csv: No such file"),
        (["my data.csv", "--populaton", "5"], "", "Did you mean '--population'"),
        (["my data.csv", "--seed", "x"], "", "invalid int"),
        (["my data.csv", "--population", "1e6", "--engine", "stan"], "", "Choose from: auto"),
        (
            ["my data.csv"],
            "curv = 'spline'",
            "c.toml: unknown option of csavr 'curv'. Did you mean 'curve'",
        ),
        (["my data.csv"], "curve = spline", "c.toml: not valid TOML"),
        (["my data.csv"], "population = 'many'", "population must be a number"),
    ],
)
def test_bad_input_has_status_2(data, tmp_path, capsys, arguments, config, message):
    (tmp_path / "c.toml").write_text(config + "\n")
    assert main(["fit", "csavr", *arguments, "--config", "c.toml"]) == 2
    assert message in capsys.readouterr().err


def test_import_and_help_load_nothing_heavy():
    code = (
        "import sys, csvr_stan.cli as c; c.main([]); print({'numpy', 'stanli'} & set(sys.modules))"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert "usage: csvr-stan" in done.stdout and done.stdout.endswith("set()\n")


def test_figures_drawn_on_two_cores_are_those_drawn_on_one(tmp_path):
    saved = tmp_path / "fit.nc"
    saved.write_bytes(
        lzma.decompress((Path(__file__).parent / "saved/1-backcalc.nc.xz").read_bytes())
    )
    for cores in "12":
        command = [sys.executable, "-m", "csvr_stan", "report", saved, "--out", tmp_path / cores]
        subprocess.run(command, env=os.environ | {"CSVR_STAN_CORES": cores}, check=True)
    alone, helped = ({f.name: f.read_bytes() for f in (tmp_path / n).glob("*.png")} for n in "12")
    assert alone == helped and "fit.png" in alone
