"""Fitting a transport map to a model, from the model's own gradients. See docs/sampler.md.

The Hessian at the latent field's mode gives the first map. Rounds of moment matching then correct
it, from the gradients at its own draws. A subclass says how the hyperparameters are placed.
"""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.random import Generator

from npistan._engine import tolerances as tol
from npistan._engine.preconditioning.factor import Block, inverse_root
from npistan._engine.preconditioning.funnels import SharedFunnel
from npistan._engine.preconditioning.hessian import Gradient
from npistan._engine.preconditioning.kinks import find_jumps, smoothed
from npistan._engine.preconditioning.mode import Mode
from npistan._engine.preconditioning.moments import Moments
from npistan._engine.preconditioning.pooling import Pooling
from npistan._engine.preconditioning.steps import Step, full_steps, short_steps
from npistan._engine.preconditioning.structure import Hints, Structure
from npistan._engine.preconditioning.transport import Transport

FIRST_SD = 0.2  # of a hyperparameter, at most, until draws have measured it
MAX_SWING = 0.5  # the sd of anything that the map exponentiates
# The precisions of the whitened hyperparameters and of each block, and the slopes of its spread
Corrections = tuple[np.ndarray, np.ndarray, np.ndarray]


class Preconditioner(ABC):
    """Builds ``transport``, and can refit it. Raises ArithmeticError if the model defeats it.

    ``gradient`` and ``transport`` are in the structure's order, and in the form before pooling.
    """

    is_close = False  # whether the posterior is known to be close to normal under the map
    # What the sampler may do under such a map:
    max_scaling: float  # of a hyperparameter's mass; see sampling/mass.py
    min_accept: float  # the lowest default for the target acceptance
    max_pilots: int | None  # how many chains run before the map is final

    def __init__(
        self, gradient: Gradient, hints: Hints, structure: Structure, rng: Generator, pool: bool
    ) -> None:
        k, start = structure.n_hyper, hints.start[structure.order]
        hyper, gradient = structure.order[:k], _in_order(gradient, hints.start, structure.order)
        self._pooling = Pooling.find(gradient, start, structure) if pool else Pooling.none(k)
        start = self._pooling.apply(start[:, None], -1)[:, 0]
        self.gradient, self._rng = self._pooling.pulled_back(gradient), rng
        self._tail, self._skewed = hints.tail[hyper], hints.tail[hyper] > 0
        self.jump = find_jumps(self.gradient, start, ~self._skewed & (hints.power[hyper] == 0))
        power = np.where(hints.power[hyper], hints.power[hyper], tol.FINITE_STEP)
        self.transport = replace(Transport.identity(structure, start), power=power)
        self._mode = Mode(smoothed(self.gradient, self.jump), self.transport)
        self._mean_shift = np.zeros((len(start), k))
        self._build(hints, hyper)

    def finished(self) -> Transport:
        """The map as the sampler gets it: with short steps, bent tails and pooling."""
        transport = self.transport
        white = self._rng.normal(size=(len(transport.centre), tol.N_PROBES))
        variance = (transport.displacement(white) ** 2).mean(axis=1)
        variance[: len(transport.root)] = (transport.root**2).sum(axis=1)
        steps = self._turns + short_steps(self._blocks(), variance)
        transport = replace(transport, steps=steps, pooling=self._pooling)
        return transport.with_tails(self._tail).with_plateaus()

    def refit(self, draws: np.ndarray) -> None:
        """To posterior draws, one in each row."""
        draws = self._pooling.apply(draws.T, -1).T
        self._refit(self.transport.mean(draws), draws)

    def move_to(self, hyper: np.ndarray, widen: np.ndarray | float = 1) -> None:
        """Centre the map at these hyperparameters, widen each, and fit it again there."""
        self._change(root=(self.transport.root.T * widen).T)
        self._move(self.transport.following(hyper - self.transport.centre[: len(hyper)]))
        self._match_moments()

    @abstractmethod
    def _build(self, hints: Hints, hyper: np.ndarray) -> None:
        """``hyper`` has the hyperparameters' places among the hints."""

    @abstractmethod
    def _refit(self, mean: np.ndarray, draws: np.ndarray) -> None: ...

    @abstractmethod
    def _round(self) -> bool:
        """One round of moment matching. Says whether the map's widths were about right."""

    def _start_at_mode(self, root: np.ndarray) -> None:
        self.transport = self._mode.transport
        self._follow_mode(root=root)

    def _match_moments(self) -> None:
        for _ in range(tol.MAX_ROUNDS):
            if self._round():
                break

    def _corrections(self, found: Moments | None, is_measured: np.ndarray) -> Corrections | None:
        """None if the map was too wide for its draws to be trusted; it is then only narrowed."""
        transport = self.transport
        if found is None:
            self._change(root=transport.root / 2, log_spread=transport.log_spread - np.log(2) / 2)
            return None
        sizes = transport.block_sizes[:, None]
        stiffness = (1 - found.stretch / sizes).clip(1 / tol.MAX_RESCALING)
        widening = found.coupling / (2 * sizes * stiffness) * (is_measured & ~self._skewed)
        precision = self._decoupled(found.precision - found.coupling.T @ widening)
        if np.linalg.eigvalsh(precision).max(initial=0) > tol.MAX_RESCALING**2:
            self._change(root=transport.root @ inverse_root(precision, 1))
            return None
        return precision, stiffness, widening

    def _reshape(self, fix: Corrections, least: float = tol.MIN_PRECISION) -> bool:
        """Apply them, and say whether no hyperparameter was far too wide."""
        precision, stiffness, widening = fix
        transport = self.transport
        root = transport.root @ inverse_root(precision, least)
        swing = np.linalg.norm(root, axis=1) * np.abs(transport.power)
        root /= (swing / MAX_SWING).clip(1)[:, None]
        slopes = transport.slopes + widening @ np.linalg.inv(transport.root)
        slopes /= (np.linalg.norm(slopes @ root, axis=1) / MAX_SWING).clip(1)[:, None]
        log_spread = transport.log_spread - np.log(stiffness[:, 0].clip(max=tol.MAX_RESCALING)) / 2
        limit = np.log(tol.MAX_RESCALING)
        self._change(root=root, slopes=slopes, log_spread=log_spread.clip(-limit, limit))
        return bool((np.linalg.eigvalsh(precision) < tol.MAX_RESCALING).all())

    def _move(self, step: np.ndarray, is_short: bool = False) -> None:
        """The blocks go with their mode, which need not move in a line, and take a new Hessian."""
        k, before = len(self.transport.root), self._mode.transport
        if is_short:  # the Hessian will do, if the blocks' spreads follow
            log_spread = self.transport.log_spread + self.transport.slopes @ step[:k]
            return self._change(centre=self.transport.centre + step, log_spread=log_spread)
        change = self.transport.centre + step - before.centre
        offset = change - before.following(change[:k])
        self._mode.follow((before.centre + change)[:k])
        self._follow_mode(centre=self._mode.transport.centre + offset)

    def _change(self, **parts: Any) -> None:
        """Replace parts of the map, and fit its bends to the result."""
        self.transport = replace(self.transport, **parts).with_bends_fitted(self.jump)

    def _blocks(self) -> list[Block]:
        return [block.shifted(self._mean_shift) for block in self._mode.blocks]

    def _steps(self) -> list[Step]:
        own = full_steps(self._blocks()) if self._mean_shift.any() else self._mode.transport.steps
        return self._turns + own

    def _follow_mode(self, **parts: Any) -> None:
        """As ``_change``, after the mode has a new Hessian."""
        self._turns, funnels = self._mode.principal_axes()
        hessian, processes = self._mode.hessian, self.transport.structure.shared
        shared = SharedFunnel.of(processes, hessian.x, hessian.hyper)
        self._change(steps=self._steps(), funnels=funnels, shared=shared, **parts)

    def _decoupled(self, precision: np.ndarray) -> np.ndarray:
        """A skewed hyperparameter must not drag others along its long tail."""
        linked = np.outer(~self._skewed, ~self._skewed) | np.eye(len(precision), dtype=bool)
        return np.where(linked, precision, 0)


def _in_order(gradient: Gradient, start: np.ndarray, order: np.ndarray) -> Gradient:
    def reordered(x: np.ndarray) -> tuple[float, np.ndarray]:
        q = start.copy()
        q[order] = x
        value, slope = gradient(q)
        return value, slope[order]

    return reordered
