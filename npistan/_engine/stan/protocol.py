"""What an engine does: run NUTS on one program with its data."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from npistan._engine.stan.density import Values

# ArviZ's name for each of Stan's sampler columns
STATS = {
    "lp": "lp__",
    "acceptance_rate": "accept_stat__",
    "step_size": "stepsize__",
    "tree_depth": "treedepth__",
    "n_steps": "n_leapfrog__",
    "diverging": "divergent__",
    "energy": "energy__",
}
Progress = Callable[[int, int], None]  # the chain from 0, and its iterations so far


class Settings(Protocol):
    """What the user may choose about sampling. None leaves the choice to the engine."""

    @property
    def engine(self) -> str: ...
    @property
    def chains(self) -> int: ...
    @property
    def seed(self) -> int: ...
    @property
    def warmup(self) -> int | None: ...
    @property
    def target_accept(self) -> float | None: ...
    @property
    def max_depth(self) -> int | None: ...
    @property
    def frame(self) -> bool: ...
    @property
    def adapt_metric(self) -> bool: ...


@dataclass(frozen=True)
class Request:
    """One run of every chain. Without warm-up, nothing adapts."""

    inits: list[Values]
    seed: int
    warmup: int
    draws: int
    step_size: float
    inv_metric: np.ndarray | None  # diagonal; None is the unit metric, which never adapts
    target_accept: float
    max_depth: int
    cores: int


@dataclass(frozen=True)
class Draws:
    """Arrays are by chain and draw; ``inv_metric`` is by chain."""

    values: Values
    stats: Values
    inv_metric: np.ndarray | None


class Engine(Protocol):
    version: str

    def sample(self, request: Request, progress: Progress) -> Draws: ...
