"""Running replicates and searches on several cores, with progress on a terminal."""

import sys
from collections.abc import Callable, Sequence
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


def run_all(
    task: Callable[[Item], Result], items: Sequence[Item], cores: int, label: str
) -> list[Result]:
    """``task`` of every item, in order. One core means this process."""
    from joblib import Parallel, delayed, parallel_config
    from rich.console import Console
    from rich.progress import track

    with parallel_config("loky", inner_max_num_threads=1):
        pool = Parallel(n_jobs=cores, return_as="generator", max_nbytes=None)
        results = pool(delayed(task)(item) for item in items)
        if sys.stderr is not None and sys.stderr.isatty():
            results = track(
                results, label, len(items), console=Console(stderr=True), transient=True
            )
        return list(results)
