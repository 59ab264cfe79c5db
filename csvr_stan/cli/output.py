"""The folder that a command writes."""

import json
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from csvr_stan import files
from csvr_stan.errors import InputError
from csvr_stan.presentation import exports
from csvr_stan.presentation.text import csv_text, curve_scores, sensitivity
from csvr_stan.results import storage
from csvr_stan.results.fit import Fit

# Everything that a fit's command may write. Nothing else in the folder is ever touched.
_FIGURES = (
    "fit", "indicators", "residuals", "priors", "trace", "truth", "curves", "maps", "area", "areas",
    "attendance", "mixing", "groups", "sensitivity", "prior_predictive",
)  # fmt: skip
PRESENTATION = (
    "report.html", "estimates.xlsx", "scores.csv", "spectrum_incidence.csv", "cascade.csv",
    "estimates_by_age.csv", "sensitivity.csv",
    *(f"{kind}.png" for kind in _FIGURES),
)  # fmt: skip
_OURS = ("fit.nc", "estimates.csv", "diagnostics.json", *PRESENTATION)
Made = tuple[dict[str, bytes], list[str]]  # files by name, and a message for each that failed


@dataclass(frozen=True)
class Asked:
    """What the tables and the report are to say. Shares are in per cent."""

    base_year: int | None = None
    fall: float = 0.0
    interval: float = 95.0

    def __post_init__(self) -> None:
        for name, value in (("interval", self.interval), ("fall", self.fall or 1)):
            if not 1 <= value < 100:
                raise InputError(f"--{name} is a per cent from 1 to below 100, not {value:g}")

    def of(self, fit: Fit) -> Fit:
        return fit.with_interval(self.interval / 100)


def prepare(folder: Path, overwrite: bool, names: tuple[str, ...] = _OURS) -> None:
    """Fail now, not after the fit, if the folder holds a result or cannot be written."""
    if not overwrite and (found := [name for name in names if (folder / name).exists()]):
        raise InputError(
            f"{folder} already holds {found[0]}. Choose another --out, or pass --overwrite"
        )
    try:
        folder.mkdir(parents=True, exist_ok=True)
        files.check_writable(folder)
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}") from None


def replace_results(folder: Path, contents: Mapping[str, bytes | memoryview]) -> None:
    """Write these files together, and remove what is left of an earlier result."""
    with ExitStack() as stack:
        for name, content in contents.items():
            stack.enter_context(files.atomic(folder / name)).write_bytes(content)
    for name in _OURS:
        if name not in contents:
            (folder / name).unlink(missing_ok=True)


def write_fit(fit: Fit, folder: Path, extra: Mapping[str, bytes] | None = None) -> None:
    """The fit and its tables. They come before any figure, so that plotting cannot cost the fit."""
    other_width = {} if fit.interval == Fit.interval else {"interval": fit.interval}
    replace_results(
        folder,
        {
            "fit.nc": storage.to_bytes(fit._tree),
            "estimates.csv": csv_text(fit.estimates()).encode(),
            "diagnostics.json": json.dumps(fit.diagnostics | other_width, indent=2).encode(),
            **(extra or {}),
        },
    )


def pages(fit: Fit, asked: Asked) -> Made:
    """The figures and the report."""
    made: dict[str, bytes] = {}
    failures: list[str] = []
    try:
        from csvr_stan.presentation import report

        pictures, failures = report.pictures(fit)
        made = {f"{kind}.png": picture.png for kind, picture in pictures.items()}
        made["report.html"] = report.html(fit, pictures, asked.base_year, asked.fall / 100).encode()
    except Exception as error:
        failures.append(f"report.html could not be made: {error!r}")
    return made, failures


def write_presentation(fit: Fit, folder: Path, drawn: Callable[[], Made]) -> list[str]:
    """The exports, and then the pages that ``drawn`` gives. Returns a message for each part that failed."""
    failures: list[str] = []

    def attempt(name: str, content: Callable[[], bytes | str]) -> None:
        try:
            made = content()
        except Exception as error:
            failures.append(f"{name} could not be made: {error!r}")
        else:
            files.write_bytes(folder / name, made.encode() if isinstance(made, str) else made)

    attempt("estimates.xlsx", lambda: exports.workbook(fit))
    if exports.has_incidence_15_49(fit):
        attempt("spectrum_incidence.csv", lambda: csv_text(fit.spectrum_incidence()))
    if "curves" in fit.groups:
        attempt("scores.csv", lambda: csv_text(curve_scores(fit).reset_index()))
    if "plhiv" in fit.draws:
        attempt("cascade.csv", lambda: csv_text(fit.cascade()))
    if "age_group" in fit.draws.dims:
        attempt("estimates_by_age.csv", lambda: csv_text(fit.estimates(by_age=True)))
    if "sensitivity" in fit.groups:
        attempt("sensitivity.csv", lambda: csv_text(sensitivity(fit)))
    made, undrawn = drawn()
    for name, content in made.items():
        files.write_bytes(folder / name, content)
    return failures + undrawn
