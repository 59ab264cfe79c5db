"""Options from a TOML file."""

import tomllib
from typing import Any

from csvr_stan.errors import InputError
from csvr_stan.io.source import PathLike, open_file


def read_toml(path: PathLike) -> tuple[dict[str, Any], list[str]]:
    """The file's content, and any notice about its encoding."""
    source = open_file(path)
    text, notices = source.text()
    try:
        return tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n")), notices
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        hint = " Put Windows paths in single quotes." if "\\" in text else ""
        raise InputError(f"{source.name}: not valid TOML: {error}.{hint}") from None


def option_names(options: dict[str, Any]) -> dict[str, Any]:
    """Keys as Python spells them, so that ``end-year`` and ``End_Year`` both work."""
    return {key.strip().lower().replace("-", "_"): value for key, value in options.items()}
