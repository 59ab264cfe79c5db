"""The errors that csvr-stan raises on purpose."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """A file, option or prior cannot be used. ``problems`` has one message for each cause."""

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        if len(self.problems) == 1:
            return self.problems[0]
        return "\n  - ".join([f"{len(self.problems)} problems:", *self.problems])


class EngineError(RuntimeError):
    """Stan could not be found, could not compile, or could not finish a run."""


class ConvergenceWarning(UserWarning):
    """A fit did not converge. Its ``warnings`` say why."""


class MisfitWarning(UserWarning):
    """A fit does not reproduce its data. Its ``warnings`` say where."""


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
