"""Progress bars on a terminal, and plain log lines elsewhere."""

import contextlib
import logging
import sys
import time
from collections.abc import Iterator

from npistan._engine.stan.protocol import Progress

SECONDS_BETWEEN_LINES = 30
log = logging.getLogger("npistan")


@contextlib.contextmanager
def showing(phase: str, chains: int, iterations: int) -> Iterator[Progress]:
    """Yield the function that an engine calls as its chains advance."""
    log.info("%s: %d chains of %d iterations", phase, chains, iterations)
    if sys.stderr and sys.stderr.isatty() and log.isEnabledFor(logging.WARNING):
        from rich import console, progress

        terminal = console.Console(stderr=True)
        with progress.Progress(console=terminal, transient=True, redirect_stdout=False) as bars:
            tasks = [bars.add_task(f"Chain {c + 1}", total=iterations) for c in range(chains)]
            yield lambda chain, done: bars.update(tasks[chain], completed=done)
        return

    reached, last = [0] * chains, time.monotonic()

    def line(chain: int, done: int) -> None:
        nonlocal last
        reached[chain] = done
        if time.monotonic() - last > SECONDS_BETWEEN_LINES:
            last = time.monotonic()
            log.info("%s: %d%%", phase, 100 * sum(reached) // (chains * iterations))

    yield line


@contextlib.contextmanager
def silent() -> Iterator[Progress]:
    yield lambda chain, done: None
