"""A command's figures, begun on a second core while the first writes the fit and its tables."""

import multiprocessing
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

from csvr_stan.fitting.runner import end_with
from csvr_stan.inference.target import cores
from csvr_stan.results.fit import Fit

if TYPE_CHECKING:
    from csvr_stan.presentation.report import Picture

Draw = Callable[[Fit, str], "Picture | None"]
_inherited: list[Fit] = []  # in the helper


@contextmanager
def helped(fit: Fit) -> Iterator[Draw | None]:
    """A stand-in for ``report.picture``; or None where a helper would not pay.

    Only a forked process starts with the fit and the imports in hand, and forking is safe only on
    Linux and with no other thread.
    """
    if sys.platform != "linux" or cores() == 1 or threading.active_count() > 1:
        yield None
        return
    fork = multiprocessing.get_context("fork")
    pool, begun = None, {}
    with suppress(Exception), warnings.catch_warnings():  # drawing alone will report it
        from csvr_stan.presentation import figures, report

        warnings.simplefilter("ignore", DeprecationWarning)  # about the threads of BLAS
        pool = ProcessPoolExecutor(1, fork, _start, (fit, os.getpid()))
        # From the last, so that the two processes meet in the middle.
        begun = {kind: pool.submit(_picture, kind) for kind in reversed(figures.available(fit))}

    def draw(fit: Fit, kind: str) -> "Picture | None":
        if not begun[kind].cancel():
            with suppress(BrokenExecutor):
                return begun[kind].result()
        return report.picture(fit, kind)

    try:
        yield draw if begun else None
    finally:
        if pool:
            pool.shutdown(cancel_futures=True)


def _start(fit: Fit, parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the command answers it
    end_with(parent)
    _inherited.append(fit)


def _picture(kind: str) -> "Picture | None":
    from csvr_stan.presentation import report

    return report.picture(_inherited[0], kind)
