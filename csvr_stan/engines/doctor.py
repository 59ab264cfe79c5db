"""What this machine offers."""

import platform
from importlib.metadata import version

import numpy as np

from csvr_stan.engines.embedded import EmbeddedTarget
from csvr_stan.engines.installation import find_cmdstan
from csvr_stan.errors import EngineError
from csvr_stan.files import cache_directory
from csvr_stan.inference.target import cores

_TRIAL = "parameters { vector[1] x; } model { x ~ normal(1, 1); }"


def findings() -> tuple[list[str], bool]:
    """Lines to show, and whether a fit can run."""
    try:
        works = bool(EmbeddedTarget(_TRIAL, {}).log_density(np.zeros(1))[1][0] == 1)
        embedded = "works" if works else "gives a wrong gradient; reinstall it"
    except EngineError as error:
        works, embedded = False, f"fails: {error}"
    found = find_cmdstan()
    return [
        f"csvr-stan {version('csvr-stan')} on Python {platform.python_version()}, {cores()} cores",
        f"embedded engine: stanli {version('stanli')} {embedded}",
        f"cmdstanpy: {version('cmdstanpy')}",
        f"CmdStan: {found.problem or f'{found.label} in {found.path}'}",
        f"--engine auto uses: {'embedded' if found.problem else 'cmdstan'}",
        f"compile cache: {cache_directory('models')}",
    ], works
