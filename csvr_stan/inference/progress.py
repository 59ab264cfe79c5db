"""Progress on standard error: a bar in a terminal or notebook, a line a stage in a log."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


class Progress:
    def __init__(self, shown: bool) -> None:
        self.shown = shown
        self._bar: Any = None

    @property
    def live(self) -> bool:
        return self.shown and (sys.stderr.isatty() or "ipykernel" in sys.modules)

    @contextmanager
    def stage(self, text: str, total: int | None = None) -> Iterator[None]:
        if self.live:
            from tqdm import tqdm

            shape = None if total else "{desc} [{elapsed}]"
            self._bar = tqdm(desc=text, total=total, leave=False, bar_format=shape)
        elif self.shown:
            print(f"{text} ...", file=sys.stderr, flush=True)
        try:
            yield
        finally:
            if self._bar is not None:
                self._bar.close()
                self._bar = None

    def note(self, text: str) -> None:
        """A line in a log, where there is no bar to watch."""
        if self.shown and not self.live:
            print(text, file=sys.stderr, flush=True)

    def announce(self, text: str) -> None:
        """A line that stays, beside a bar too."""
        if self.shown:
            print(text, file=sys.stderr, flush=True)

    def advance(self, steps: int = 1) -> None:
        if self._bar is not None:
            self._bar.update(steps)


SILENT = Progress(False)
