"""What each command does. Each returns its exit status."""

import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import csvr_stan as cs
from csvr_stan import files
from csvr_stan.errors import InputError
from csvr_stan.io.config import option_names, read_toml
from csvr_stan.jobs import Job
from csvr_stan.results import output, text
from csvr_stan.results.fit import Fit

NOT_CONVERGED = 3


def _tell(kind: str, messages: Iterable[str]) -> None:
    for message in messages:
        print(f"{kind}: {message}", file=sys.stderr)


def _job(model: str, data: Any, config: str = "", column: Iterable[str] = (), **flags: Any) -> Job:
    options: dict[str, Any] = {}
    if config:
        content, notices = read_toml(config)
        _tell("notice", notices)
        options = option_names(content)
        if isinstance(options.get("spectrum"), str):
            options["spectrum"] = Path(config).parent / options["spectrum"]
        try:
            Job(model, data, options | {k: flags[k] for k in flags.keys() & {"method"}})
        except InputError as error:
            raise InputError(*(f"{config}: {problem}" for problem in error.problems)) from None
    for pair in column:
        theirs, equals, ours = pair.rpartition("=")
        if not equals:
            raise InputError(f"--column takes THEIRS=OURS, not {pair!r}")
        options["columns"] = {**options.get("columns", {}), theirs: ours}
    return Job(model, data, options | flags)


def _fitted(job: Job, out: str, overwrite: bool, quiet: bool) -> Fit:
    model = job.build()
    _tell("notice", model.notices)
    output.prepare(Path(out), overwrite)
    result = job.run(model, progress=not quiet)
    output.write_fit(result, Path(out))
    _tell("notice", result.notices[len(model.notices) :])
    print(text.describe(result), flush=True)
    _tell("warning", result.warnings)
    try:
        _tell("warning", output.write_presentation(result, Path(out)))
    except ImportError as error:
        _tell("warning", [f"no figures were drawn: {error}"])
    print(f"Wrote {out}")
    return result


def fit(
    model: str, data: str, out: str, overwrite: bool = False, quiet: bool = False, **flags: Any
) -> int:
    return (
        0 if _fitted(_job(model, data, **flags), out, overwrite, quiet).converged else NOT_CONVERGED
    )


def demo(out: str, overwrite: bool = False, quiet: bool = False, **flags: Any) -> int:
    from csvr_stan.results import comparison, report

    print("The demo's country is simulated by csvr-stan's own model. Its data are not real.")
    result = _fitted(Job("csavr", cs.datasets.example(), flags), out, overwrite, quiet)
    panels = comparison.overlay_panels(result, cs.datasets.example_truth(), "Simulated truth")
    files.write_bytes(Path(out) / "truth.png", report.Picture.of(panels).png)
    print(
        f"Open {Path(out) / 'truth.png'} for the truth beside the fit, and report.html for the rest."
    )
    return 0 if result.converged else NOT_CONVERGED


def check(model: str, data: str, **flags: Any) -> int:
    job = _job(model, data, **flags)
    understood = job.read()
    print(text.csv_text(understood.as_understood(), digits=15), end="")
    try:
        _tell("notice", job.build(understood).notices)
    except InputError as error:  # the file itself is sound; say what a fit would need
        _tell("notice", [*understood.notices, *(f"to fit it: {p}" for p in error.problems)])
    return 0


def project(spectrum: str, out: str, overwrite: bool = False, **options: Any) -> int:

    country = cs.read_spectrum(spectrum)
    output.prepare(Path(out), overwrite)
    table = cs.project(country, **options)
    output.replace_results(Path(out), {"estimates.csv": text.csv_text(table).encode()})
    date = "31 December" if country.calendar_years else "mid-year"
    _tell(
        "notice",
        [
            f"as in Spectrum {country.version}, stocks are at {date} and flows are over the year to then"
        ],
    )
    print(f"Wrote {out}")
    return 0


def doctor() -> int:
    from csvr_stan.inference.doctor import findings

    lines, is_healthy = findings()
    print("\n".join(lines))
    return 0 if is_healthy else 1
