"""Runs tmb/spatial.cpp, our second implementation of the spatial model's log density.

It needs R with TMB and jsonlite (on Debian: r-cran-tmb, r-cran-jsonlite, r-base-dev).
"""

import hashlib
import json
import re
import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

import csvr_stan as cs
from csvr_stan.engines.embedded import EmbeddedTarget
from csvr_stan.files import cache_directory

SOURCE = Path(__file__).parent / "tmb"


def is_available() -> bool:
    check = ["Rscript", "-e", "library(TMB); library(jsonlite)"]
    return (
        bool(shutil.which("Rscript")) and not subprocess.run(check, capture_output=True).returncode
    )


def run(
    model: cs.Spatial, task: str, points: np.ndarray, timeout: float | None = None
) -> dict[str, Any]:
    """``evaluate`` at each point, or ``fit`` by TMB's own Laplace approximation from the first."""
    layout = EmbeddedTarget(model.stan_code, model.stan_data).layout
    names = re.findall(r"\] (\w+_raw);", model.stan_code)
    job = {
        "task": task,
        "points": points.tolist(),
        "data": {
            k: {"shape": np.shape(v), "values": np.ravel(v).tolist()}
            for k, v in (
                model.stan_data | {"children": model.stan_data["children"].ravel()}
            ).items()
        },
        "parameters": {name: points[0, layout.get(name, slice(0))].tolist() for name in names},
        "random": [
            name
            for name in layout
            if name.removesuffix("_raw") not in model.description.free_variances()
        ],
    }
    code = (SOURCE / "spatial.cpp").read_bytes()
    build = cache_directory("tmb") / hashlib.sha256(code).hexdigest()[:16]
    build.mkdir(parents=True, exist_ok=True)
    (build / "spatial.cpp").write_bytes(code)
    with tempfile.TemporaryDirectory() as folder:
        asked, answer = Path(folder) / "job.json", Path(folder) / "result.json"
        asked.write_text(json.dumps(job))
        command = ["Rscript", SOURCE / "run.R", asked, answer, build]
        done = subprocess.run(command, capture_output=True, text=True, timeout=timeout)
        if done.returncode:
            raise RuntimeError(done.stderr[-3000:])
        return json.loads(answer.read_text())
