"""The Stan programs that ship with the package."""

import re
from functools import cache
from pathlib import Path

from csvr_stan.errors import InputError

_INCLUDE = re.compile(r"^( *)#include (\S+)\n", re.MULTILINE)


def stan_directory() -> Path:
    """The folder of Stan programs. Give it to stanc as an include path to use ``functions/``."""
    package = Path(__file__).resolve().parents[1]
    return package / "stan" if (package / "stan").is_dir() else package.parent / "stan"


@cache
def stan_code(name: str, curve: str = "spline", diagnosis: str = "log_linear") -> str:
    """A program as one text, with these choices among its includes written out."""
    code = (stan_directory() / f"{name}.stan").read_text(encoding="utf-8")
    for usual, chosen in (("curves/spline", curve), ("diagnosis/log_linear", diagnosis)):
        code = code.replace(f"#include {usual}", f"#include {usual.partition('/')[0]}/{chosen}")
    return flattened(code)


def flattened(code: str) -> str:
    def included(match: re.Match[str]) -> str:
        if not (path := stan_directory() / match[2]).is_file():
            raise InputError(f"#include {match[2]}: there is no such file in {stan_directory()}")
        text = flattened(path.read_text(encoding="utf-8"))
        return "".join(match[1] + line if line.strip() else line for line in text.splitlines(True))

    return _INCLUDE.sub(included, code)
