import os
import shutil
import signal
import time
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest
import xarray as xr
from helpers import table

import csvr_stan as cs
from csvr_stan.cli import main
from csvr_stan.cli.batch import read_plan
from csvr_stan.fitting.runner import run_all

PLAN = """
engine = "embedded"
method = "laplace"
draws = 50
[data.north]
path = "north.csv"
[data."=south"]
path = "south.csv"
[models.back]
model = "backcalc"
[grid]
knot_spacing = [4, 6]
"""
NAMES = [f"{data}-back-knot_spacing={k}" for data in ("north", "=south") for k in (4, 6)]


def write_data(folder, name, count):
    table(hiv_diagnoses=count, aids_diagnoses=60).to_csv(folder / f"{name}.csv", index=False)


def batch(folder, out, *flags):
    status = main(
        ["batch", str(folder / "plan.toml"), "--out", str(folder / out), "--quiet", *flags]
    )
    return status, pd.read_csv(folder / out / "summary.csv")


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    folder = tmp_path_factory.mktemp("batch")
    (folder / "plan.toml").write_text(PLAN)
    write_data(folder, "north", 200)
    write_data(folder, "south", 300)
    summary = batch(folder, "local")[1]
    assert list(summary["status"]) == ["converged"] * 4 and summary["seed"].is_unique
    return folder


def test_a_rerun_does_only_what_changed_and_a_failure_stops_nothing(local, tmp_path):
    folder = shutil.copytree(local, tmp_path / "copy")
    write_data(folder, "south", -5)
    (folder / "local" / NAMES[1] / "fit.nc").unlink()
    status, summary = batch(folder, "local")
    assert status == 1 and list(summary["reused"][:2]) == [True, False]
    assert list(summary["status"]) == ["converged", "converged", "failed", "failed"]
    assert "south.csv, row 2" in summary["error"][2]
    assert summary["data"][2] == "'=south"
    assert cs.load(folder / "local" / NAMES[2] / "fit.nc").converged


def test_a_misspelt_plan_is_refused_before_any_fit(tmp_path):
    (tmp_path / "plan.toml").write_text(PLAN.replace("knot_spacing", "knot_spacin"))
    with pytest.raises(cs.InputError, match="Did you mean 'knot_spacing'"):
        read_plan(tmp_path / "plan.toml")


def test_a_common_option_goes_only_to_the_methods_that_take_it(tmp_path):
    (tmp_path / "plan.toml").write_text(PLAN + 'method = ["nuts", "map"]')
    for entry in read_plan(tmp_path / "plan.toml").values():
        assert ("draws" in entry.job.options) == (entry.job.method == "nuts")


def test_a_local_process_that_dies_costs_only_its_task():
    def work(x):
        return os._exit(1) if x == 1 else 10 * x

    done = {o.name: o for o in run_all(work, {str(x): x for x in range(4)}, 2, progress=False)}
    assert [done[name].value for name in "023"] == [0, 20, 30] and "died" in done["1"].error


def test_dask_loses_a_worker_midway_and_gives_the_local_results(local):
    distributed = pytest.importorskip("distributed")
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        pids = client.run(os.getpid)

        def kill_a_busy_worker():
            for _ in range(1200):
                if busy := [worker for worker, keys in client.processing().items() if keys]:
                    time.sleep(1)
                    return os.kill(pids[busy[0]], getattr(signal, "SIGKILL", signal.SIGTERM))
                time.sleep(0.05)

        with ThreadPoolExecutor(1) as pool:
            killing = pool.submit(kill_a_busy_worker)
            assert batch(local, "dask", "--scheduler", cluster.scheduler_address)[0] == 0
            killing.result()
        assert set(pids.values()) - set(client.run(os.getpid).values())
    for name in NAMES:
        fits = [cs.load(local / out / name / "fit.nc") for out in ("local", "dask")]
        xr.testing.assert_identical(fits[0].posterior, fits[1].posterior)
