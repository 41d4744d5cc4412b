"""A Laplace approximation: independent draws close to the posterior, for a fraction of the cost.

The latent field is taken as normal given the hyperparameters, as the map has it, and is integrated
out. The hyperparameters' marginal is fitted and sampled by NUTS, or else taken as normal.
"""

import logging
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from types import SimpleNamespace

import numpy as np

from npistan._engine.laplace import marginal
from npistan._engine.laplace.gibbs import with_kinks
from npistan._engine.preconditioning.placement import AtMarginalMode, precondition, usual_gradients
from npistan._engine.preconditioning.structure import Hints
from npistan._engine.preconditioning.transport import Transport
from npistan._engine.sampling.chains import Chains
from npistan._engine.stan.density import Density, Values
from npistan._engine.stan.progress import counting
from npistan._engine.stan.protocol import Settings
from npistan._engine.tolerances import (
    DAMPING,
    FAR,
    MAX_RATIO,
    MAX_RESCALING,
    MAX_ROUNDS,
    N_PROBES,
    NEAR,
    OFF_CENTRE,
)
from npistan._errors import NpistanError

MAX_ERROR = 0.5  # posterior standard deviations
THINNING = 2  # makes the draws of the small density nearly independent
SMALL_SAMPLER = {"engine": "embedded", "chains": 1, "target_accept": 0.8, "max_depth": 3}
SMALL_SAMPLER |= {"warmup": None, "frame": True, "adapt_metric": False}  # not the user's to choose
log = logging.getLogger("npistan")


class Approximation:
    """Stands in for ``Chains``. Of the settings it uses only ``chains`` and ``seed``.

    ``errors`` holds, for each of the model's coordinates, about how many posterior standard
    deviations its draws may be off. It is NaN in the latent field; ``problem`` explains an infinite
    one. ``judged`` names the parameters whose errors are worth further passes. A fit that
    ``is_brief`` takes so few draws that Monte Carlo error would hide the gain from more probes.
    """

    def __init__(
        self,
        density: Density,
        hints: Hints,
        sampler: Settings,
        judged: Sequence[str] = (),
        is_brief: bool = False,
    ) -> None:
        density.require_finite(hints.start)
        self._judged, self._is_brief, self._n_chains = judged, is_brief, sampler.chains
        self._density, self._hints = density, hints
        self._rng, free = np.random.default_rng(sampler.seed), ~hints.fixed
        self.errors = np.full(density.size, np.nan)
        log.info("Approximating the posterior of %d parameters", free.sum())
        shown = counting("Approximating", density.gradient, usual_gradients(hints))
        try:
            with np.errstate(all="ignore"), shown as gradient:
                self._own = own = precondition(gradient, hints, free, self._rng, pool=False)
                self._hyper = own.transport.structure.order[: len(own.transport.root)]
                self._latent = own.transport.given_hyper()
                # Draws of the hyperparameters' change from the centre, one in each column.
                self._sample: Callable[[int], np.ndarray] = lambda n: np.zeros((0, n))
                if isinstance(own, AtMarginalMode):
                    self._normal(own)
                else:
                    self._nested()
        except (ArithmeticError, np.linalg.LinAlgError) as error:
            raise NpistanError(
                f"The posterior of {density.program.name} cannot be approximated: {error}. "
                "Fit it without --approximate."
            ) from error

    def draw(self, draws: int) -> tuple[np.ndarray, Values]:
        """Further points by chain and draw, and statistics that say that none diverged."""
        transport = self._latent
        points = np.tile(self._hints.start, (self._n_chains, draws, 1))
        changes = np.hsplit(self._sample(self._n_chains * draws), self._n_chains)
        for chain, change in zip(points, changes, strict=True):
            rest = self._rng.normal(size=(len(transport.centre) - len(change), draws))
            chain[:, transport.structure.order] = transport.points(np.vstack([change, rest])).T
        return points, {"diverging": np.zeros(points.shape[:2], bool)}

    def error(self, parameters: Iterable[str]) -> float:
        """The largest of ``errors`` among these parameters. Above ``MAX_ERROR`` the fit fails."""
        return float(self.errors[self._hyper][self._among(parameters)].max(initial=0))

    def _among(self, parameters: Iterable[str]) -> np.ndarray:
        """Which hyperparameters belong to these parameters; all of them, if none does."""
        own = np.zeros(self._density.size, bool)
        for name in parameters:
            own[self._density.coordinates.get(name, slice(0))] = True
        return own[self._hyper] | ~own[self._hyper].any()

    def _nested(self) -> None:
        """If the result lies away from the map, but is well explained, start again from there.

        A pass that found the judged parameters in place stands, if a later one does no better.
        """
        self.problem = "the daily values are too far from normal"
        is_judged, standing = self._among(self._judged), None
        for passes in range(1, MAX_ROUNDS + 1) if len(is_judged) else ():
            try:
                unexplained, shift, widening, mean = self._nested_pass()
                # How far the result lies outside the probes is error, also for what is correlated.
                beyond = (shift - NEAR).clip(0) + 2 * (widening - MAX_RATIO).clip(0)
                unit = (root := self._own.transport.root) / np.linalg.norm(root, axis=1)[:, None]
                errors = np.hypot(unexplained, np.abs(unit @ unit.T * beyond).max(axis=1))
                self.errors[self._hyper], misfit = errors, max(*errors[is_judged], *beyond)
                if not beyond[is_judged].any() and not (standing and standing[0] < misfit):
                    standing = misfit, self.errors.copy(), self._sample, self._latent
                    if beyond.max() < NEAR:
                        break
                if unexplained.max() > NEAR or passes == MAX_ROUNDS:
                    break
                self._own.move_to(mean, np.where(widening > MAX_RATIO, widening, 1))
            except (ArithmeticError, np.linalg.LinAlgError):
                if not standing:
                    raise
                break
        if standing:
            _, self.errors, self._sample, self._latent = standing
        if not self._own.is_close:
            self.errors[self._hyper] = np.inf

    def _nested_pass(self) -> tuple[np.ndarray, ...]:
        """By hyperparameter: what is unexplained, and the result's shift, widening and mean."""
        transport, k, tail = self._own.transport, len(self._hyper), self._hints.tail[self._hyper]
        n_probes, centre = 3 * k + 50 if self._is_brief else 4 * k + 100, transport.centre[:k]
        probed = transport.with_tails(tail).hyper(self._rng.normal(size=(k, n_probes)))
        probed[tail > 0] = probed[tail > 0].clip(marginal.DEEPEST)
        probes = marginal.probe(self._own.gradient, transport, probed, self._rng)
        data, unexplained = marginal.fitted(probes, transport, self._own.jump, tail)

        hints = replace(Hints.of(centre), power=self._hints.power[self._hyper], tail=data["tail"])
        sampler = SimpleNamespace(**SMALL_SAMPLER, seed=int(self._rng.integers(2**31)))
        small = Chains(Density(marginal.PROGRAM, data), hints, sampler, 1, quiet=True)
        self._sample = lambda n: (small.draw(THINNING * n)[0][0, ::THINNING] - centre).T
        self._latent, power = transport.given_hyper(), transport.power

        before, after = (np.expm1(power[:, None] * x) for x in (probed, self._sample(100)))
        sd = np.maximum(before.std(axis=1), after.std(axis=1))
        shift = np.abs(after.mean(axis=1) - before.mean(axis=1)) / sd
        mean = centre + np.log1p(after.mean(axis=1)) / power
        return unexplained, shift, sd / before.std(axis=1), mean

    def _normal(self, own: AtMarginalMode) -> None:
        """The map itself, widened, where the gradients are too noisy to fit a marginal to.

        A mode is not the mean, so the map takes any Newton step that matters. One that is too long
        comes from gradients that are far from normal, and points nowhere.
        """
        self.problem, rng = "the search for the scales did not settle", self._rng
        k, is_judged = len(own.jump), self._among(self._judged)
        before = moved = np.zeros(k)
        for passes in range(1, MAX_ROUNDS + 1):
            transport, newton, root = self._normal_pass(own)
            sd = np.linalg.norm(root, axis=1)
            # If the last move overshot, the curvature is higher than the map has it: a secant step.
            along = is_judged * moved / sd**2
            excess = along @ (before - newton) / (along @ moved) if along.any() else 1
            before, step = newton, newton / np.clip(excess, 1, MAX_RESCALING)
            self.errors[self._hyper] = np.abs(step) / sd if own.is_found else np.inf
            if not MAX_ERROR < self.error(self._judged) < FAR or passes == MAX_ROUNDS:
                break
            moved = step * DAMPING / max(self.error(()) / OFF_CENTRE, 1)
            own.move_to(own.transport.centre[:k] + moved)
        wide = replace(transport, root=root).with_bends_fitted(0 * own.jump)
        wide = wide.with_tails(self._hints.tail[self._hyper])
        shift = DAMPING * step / np.abs(step / sd).max(initial=1)
        self._sample = lambda n: with_kinks(wide, rng.normal(size=(k, n)), shift, own.jump, rng)
        self._latent = transport.given_hyper()

    def _normal_pass(self, own: AtMarginalMode) -> tuple[Transport, np.ndarray, np.ndarray]:
        """The map, the Newton step on the mean gradient over its draws, and the marginal's root.

        Held hyperparameters stay at the centre, in the draws and in the step.
        """
        (gradient, transport), rng, k = own.without_kinks(), self._rng, len(own.jump)
        half, held = rng.normal(size=(k, 4 * N_PROBES)), self._hints.held[self._hyper]
        half -= np.linalg.pinv(transport.root[held]) @ transport.root[held] @ half
        probed = with_kinks(transport, np.hstack([half, -half]), np.zeros(k), own.jump, rng)
        step, root = marginal.normal(marginal.probe(gradient, transport, probed, rng), transport)
        return transport, step - root @ np.linalg.pinv(root[held]) @ step[held], root
