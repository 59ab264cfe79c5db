"""HIV incidence from surveillance data: Stan models driven from Python."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from csvr_stan import datasets as datasets
    from csvr_stan.api.birth_cohort import birth_cohort as birth_cohort
    from csvr_stan.api.models import Backcalc as Backcalc
    from csvr_stan.api.models import Csavr as Csavr
    from csvr_stan.api.models import Spatial as Spatial
    from csvr_stan.api.projection import project as project
    from csvr_stan.errors import ConvergenceWarning as ConvergenceWarning
    from csvr_stan.errors import DataWarning as DataWarning
    from csvr_stan.errors import EngineError as EngineError
    from csvr_stan.errors import InputError as InputError
    from csvr_stan.errors import MisfitWarning as MisfitWarning
    from csvr_stan.fitting.runner import run_many as run_many
    from csvr_stan.fitting.runner import seed_for as seed_for
    from csvr_stan.io.spatial.tables import read_spatial as read_spatial
    from csvr_stan.io.spectrum import read_spectrum as read_spectrum
    from csvr_stan.io.surveillance import read_cases as read_cases
    from csvr_stan.io.surveillance import read_surveillance as read_surveillance
    from csvr_stan.models.program import stan_directory as stan_directory
    from csvr_stan.priors import Fixed as Fixed
    from csvr_stan.priors import HalfNormal as HalfNormal
    from csvr_stan.priors import LogNormal as LogNormal
    from csvr_stan.priors import Normal as Normal
    from csvr_stan.priors import Uniform as Uniform
    from csvr_stan.results.comparison import compare as compare
    from csvr_stan.results.fit import Fit as Fit
    from csvr_stan.results.fit import load as load

# Each name is imported on first use, so that importing the package costs nothing.
_HOMES = {
    "Csavr": "api.models",
    "Backcalc": "api.models",
    "Spatial": "api.models",
    "read_spatial": "io.spatial.tables",
    "birth_cohort": "api.birth_cohort",
    "project": "api.projection",
    "read_spectrum": "io.spectrum",
    "read_cases": "io.surveillance",
    "read_surveillance": "io.surveillance",
    "run_many": "fitting.runner",
    "seed_for": "fitting.runner",
    "compare": "results.comparison",
    "Fit": "results.fit",
    "load": "results.fit",
    "Fixed": "priors",
    "HalfNormal": "priors",
    "LogNormal": "priors",
    "Normal": "priors",
    "Uniform": "priors",
    "EngineError": "errors",
    "InputError": "errors",
    "ConvergenceWarning": "errors",
    "MisfitWarning": "errors",
    "DataWarning": "errors",
    "stan_directory": "models.program",
}
__all__ = [*_HOMES, "datasets"]


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("csvr-stan")
    if name == "datasets":
        return import_module("csvr_stan.datasets")
    if name not in _HOMES:
        raise AttributeError(f"module 'csvr_stan' has no attribute {name!r}")
    return getattr(import_module(f"csvr_stan.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
