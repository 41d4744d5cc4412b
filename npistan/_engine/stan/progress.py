"""Progress, with the time that is left: bars on a terminal, and plain log lines elsewhere."""

import contextlib
import itertools
import logging
import sys
import time
from collections.abc import Callable, Iterator
from typing import TypeVar

from npistan._engine.stan.protocol import Progress

SECONDS_BETWEEN_LINES = 10
log = logging.getLogger("npistan")
T = TypeVar("T")
U = TypeVar("U")


@contextlib.contextmanager
def showing(phase: str, chains: int, iterations: int) -> Iterator[Progress]:
    """Yield the function that an engine calls as its chains advance."""
    log.info("%s: %d chains of %d iterations", phase, chains, iterations)
    reached = [0] * chains
    with _shares(phase) as show:

        def advance(chain: int, done: int) -> None:
            reached[chain] = done
            show(sum(reached) / (chains * iterations))

        yield advance


@contextlib.contextmanager
def counting(phase: str, work: Callable[[T], U], expected: int) -> Iterator[Callable[[T], U]]:
    """Yield ``work``, which shows its progress while the phase lasts, from the calls expected."""
    calls, is_shown = itertools.count(1), True
    with _shares(phase) as show:

        def counted(argument: T) -> U:
            if is_shown:
                show(next(calls) / expected)
            return work(argument)

        yield counted
    is_shown = False


@contextlib.contextmanager
def silent() -> Iterator[Progress]:
    yield lambda chain, done: None


@contextlib.contextmanager
def _shares(phase: str) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the share of a phase that is done."""
    if sys.stderr and sys.stderr.isatty() and log.isEnabledFor(logging.WARNING):
        from rich import console, progress

        terminal = console.Console(stderr=True)
        with progress.Progress(console=terminal, transient=True, redirect_stdout=False) as bar:
            task = bar.add_task(phase, total=1)
            yield lambda share: bar.update(task, completed=share)
        return

    began = last = time.monotonic()

    def line(share: float) -> None:
        nonlocal last
        if not share or (now := time.monotonic()) - last < SECONDS_BETWEEN_LINES:
            return
        last, left = now, (now - began) * (1 - share) / share
        if share > 1:
            log.info("%s: longer than expected, %s so far", phase, _in_words(now - began))
        else:
            log.info("%s: %d%%, about %s left", phase, 100 * share, _in_words(left))

    yield line


def _in_words(seconds: float) -> str:
    return f"{max(seconds, 1):.0f} s" if seconds < 100 else f"{seconds / 60:.0f} minutes"
