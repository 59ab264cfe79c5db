"""The Stan programs that ship with the package."""

import re
from functools import cache
from pathlib import Path

_INCLUDE = re.compile(r"^( *)#include (\S+)\n", re.MULTILINE)


def stan_directory() -> Path:
    """The folder of Stan programs. Give it to stanc as an include path to use ``functions/``."""
    package = Path(__file__).resolve().parents[1]
    return package / "stan" if (package / "stan").is_dir() else package.parent / "stan"


@cache
def stan_code(name: str) -> str:
    """A program as one text, with its includes written out."""
    return flattened((stan_directory() / f"{name}.stan").read_text(encoding="utf-8"))


def flattened(code: str) -> str:
    def included(match: re.Match[str]) -> str:
        text = flattened((stan_directory() / match[2]).read_text(encoding="utf-8"))
        return "".join(match[1] + line if line.strip() else line for line in text.splitlines(True))

    return _INCLUDE.sub(included, code)
