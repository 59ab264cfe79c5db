"""Nothing is lost to Ctrl-C, a kill, a full disk or a broken plot. These run real processes."""

import os
import signal
import subprocess
import sys

import pytest
import xarray as xr
from helpers import table

import csvr_stan as cs

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and limits")
FIT = ["fit", "backcalc", "data.csv", "--engine", "embedded"]
QUICK = [*FIT, "--method", "map"]
NO_PLOTS = "sys.modules['matplotlib'] = None"


def start(folder, arguments, before="pass", **environment):
    code = f"import os, sys\n{before}\nfrom csvr_stan.cli import main\nsys.exit(main())"
    return subprocess.Popen(
        [sys.executable, "-c", code, *arguments],
        cwd=folder,
        env=os.environ | environment,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )


def finish(process):
    errors = process.communicate(timeout=300)[1]
    assert "Traceback" not in errors
    return process.returncode, errors


def visible(folder):
    return {p.name: p.read_bytes() for p in folder.iterdir() if not p.name.startswith(".")}


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """A folder with data, and an earlier result in `out` that was made without matplotlib."""
    folder = tmp_path_factory.mktemp("faults") / "año 1"
    folder.mkdir()
    table(hiv_diagnoses=200, aids_diagnoses=60).to_csv(folder / "data.csv", index=False)
    status, errors = finish(start(folder, [*QUICK, "--out", "out"], NO_PLOTS))
    assert status == 0 and "report.html could not be made" in errors
    return folder


def test_a_failure_in_plotting_does_not_cost_the_fit(home):
    assert cs.load(home / "out" / "fit.nc").estimates()["median"].notna().all()
    assert "report.html" not in visible(home / "out")


@pytest.mark.parametrize("number, status", [("SIGINT", 130), ("SIGKILL", -9)])
def test_a_run_that_is_stopped_leaves_the_earlier_result(home, number, status):
    before = visible(home / "out")
    process = start(home, [*FIT, "--draws", "20000", "--out", "out", "--overwrite"])
    assert any("Sampling" in line for line in process.stderr)
    process.send_signal(getattr(signal, number))
    assert finish(process)[0] == status
    assert visible(home / "out") == before


def test_a_kill_while_writing_leaves_the_earlier_result(home):
    before = visible(home / "out")
    dies = "os.fsync = lambda _: os.kill(os.getpid(), 9)"
    assert finish(start(home, [*QUICK, "--out", "out", "--overwrite"], dies))[0] == -9
    assert visible(home / "out") == before


def test_a_full_disk_leaves_the_earlier_result(home):
    before = {p.name: p.read_bytes() for p in (home / "out").iterdir()}
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000))"
    status, errors = finish(start(home, [*QUICK, "--out", "out", "--overwrite"], limit))
    assert status == 1 and "fit.nc" in errors
    assert {p.name: p.read_bytes() for p in (home / "out").iterdir()} == before


def test_two_runs_share_a_new_cache_and_give_the_same_draws(home):
    flags, cache = [*FIT, "--draws", "20", "--chains", "2"], str(home / "new cache")
    runs = [
        start(
            home, [*flags, "--out", cores], NO_PLOTS, CSVR_STAN_CACHE=cache, CSVR_STAN_CORES=cores
        )
        for cores in "12"
    ]
    assert [finish(run)[0] for run in runs] == [3, 3]
    xr.testing.assert_identical(*(cs.load(home / name / "fit.nc").posterior for name in "12"))


def test_workers_end_with_a_parent_that_is_killed(tmp_path):
    code = """
import os, time
from csvr_stan.fitting.runner import run_many
def work(_):
    print("started", flush=True)
    time.sleep(100)
run_many(work, {"a": 1, "b": 2}, workers=2, progress=False)"""
    parent = subprocess.Popen(
        [sys.executable, "-c", code], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
    )
    assert parent.stdout.readline().startswith(b"started")
    parent.kill()
    parent.communicate(timeout=60)  # the pipe closes only when all who inherited it have ended
