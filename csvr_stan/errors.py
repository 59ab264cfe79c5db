"""The errors that csvr-stan raises on purpose."""

import difflib
import re
import sys
import warnings
from collections.abc import Iterable, Mapping, Sequence

_MOST_LINES = 18


class InputError(ValueError):
    """A file, option or prior cannot be used. ``problems`` has one message for each cause."""

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        if len(self.problems) == 1:
            return self.problems[0]
        return "\n  - ".join([f"{len(self.problems)} problems:", *abridged(self.problems)])


class MissingInputError(InputError):
    """What is given is sound, but a model needs more."""


class EngineError(RuntimeError):
    """Stan could not be found, could not compile, or could not finish a run."""


class ConvergenceWarning(UserWarning):
    """A fit did not converge. Its ``warnings`` say why."""


class MisfitWarning(UserWarning):
    """A fit does not reproduce its data. Its ``warnings`` say where."""


class DataWarning(UserWarning):
    """Some of the data were left out, had to be guessed at, or may well be wrong."""


OUR_WARNINGS = (ConvergenceWarning, MisfitWarning, DataWarning)  # each is also kept with the fit


def abridged(messages: Sequence[str], most: int | None = _MOST_LINES) -> list[str]:
    """A few of each kind of message, with the true number of the rest, so as to fit on a screen."""
    kinds: dict[str, list[str]] = {}
    for message in messages:
        kinds.setdefault(re.sub(r"'[^']*'|[\d,.]*\d( and \d+)*", "", message), []).append(message)
    lines: list[str] = []
    for i, alike in enumerate(kinds.values()):
        if most and len(lines) >= most:
            return [*lines, f"and {sum(map(len, list(kinds.values())[i:])):,} more of other kinds"]
        shown = alike if len(alike) <= (3 if most else 8) else alike[:2]
        rest = len(alike) - len(shown)
        lines += shown + [f"and {rest:,} more like that, {len(alike):,} in all"] * bool(rest)
    return lines


def by_group(messages: Mapping[str, Sequence[str]]) -> list[str]:
    """Each message once, after the names of its groups unless it holds for all."""
    groups: dict[str, list[str]] = {}
    for name, texts in messages.items():
        for text in dict.fromkeys(texts):
            groups.setdefault(text, []).append(name)
    return [
        text if len(names) == len(messages) else f"{', '.join(names)}: {text}"
        for text, names in groups.items()
    ]


def callers_level() -> int:
    """The ``stacklevel`` at which a warning points at the user's own line."""
    level, frame = 1, sys._getframe(1)
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("csvr_stan."):
        level, frame = level + 1, frame.f_back
    return level


def warn_of_data(messages: Sequence[str]) -> None:
    """One warning for them all."""
    if messages:
        warnings.warn("\n".join(abridged(messages)), DataWarning, stacklevel=callers_level())


def unknown(kind: str, name: object, known: Iterable[str]) -> str:
    """A message for a name that is not among ``known``, suggesting the nearest."""
    choices = list(known)
    nearest = difflib.get_close_matches(str(name).lower(), choices, n=1)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    return f"unknown {kind} {name!r}.{hint} Choose from: {', '.join(choices)}"


def choose(kind: str, name: object, known: Iterable[str]) -> str:
    """``name`` if it is among ``known``; otherwise an InputError."""
    choices = list(known)
    if not isinstance(name, str) or name not in choices:
        raise InputError(unknown(kind, name, choices))
    return name
