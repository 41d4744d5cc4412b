"""The two ways to place the hyperparameters, and the one choice between them."""

import numpy as np

from npistan._engine import tolerances as tol
from npistan._engine.preconditioning.factor import inverse_root, positive
from npistan._engine.preconditioning.hessian import Gradient
from npistan._engine.preconditioning.kinks import smoothed
from npistan._engine.preconditioning.marginal_mode import find_marginal_mode
from npistan._engine.preconditioning.moments import Moments, moments
from npistan._engine.preconditioning.preconditioner import FIRST_SD, MAX_SWING, Preconditioner
from npistan._engine.preconditioning.stiffness import hyper_precision
from npistan._engine.preconditioning.structure import Hints, Structure
from npistan._engine.preconditioning.transport import Transport

MAX_STEP = 2.0  # of a latent coordinate in a Newton step; a hyperparameter may move MAX_SWING
# The squared length of the latent field's mean whitened gradient. It is not per coordinate, because
# a small model loses more to the noise of a mean Hessian than it gains.
MAX_MISFIT = 100.0


def precondition(
    gradient: Gradient, hints: Hints, free: np.ndarray, rng: np.random.Generator, pool: bool = True
) -> Preconditioner:
    """``gradient`` is in the model's coordinates; those not ``free`` stay at their start.

    ``pool`` partly non-centres pooled parameters.
    """
    structure = Structure.of(hints, free)
    method = AtMarginalMode if structure.processes else AtMean
    return method(gradient, hints, structure, rng, pool)


def usual_gradients(hints: Hints) -> int:
    """About how many gradients ``precondition`` takes, to show its progress by."""
    is_hyper = ~hints.fixed & ~hints.loose & (hints.group < 0)
    hessian = is_hyper.sum() + tol.N_PROBES**2
    moments = 6 * ((is_hyper & ~hints.location & (hints.part <= 0)).sum() + tol.N_PROBES)
    return int(tol.MAX_ROUNDS * (4 * hessian + moments))


class AtMean(Preconditioner):
    """Newton steps on the mean gradient over the map's draws, as in variational inference."""

    max_scaling, min_accept, max_pilots = 3.0, 0.0, None

    def _build(self, hints: Hints, hyper: np.ndarray) -> None:
        added, self._held = hints.curvature[hyper], hints.held[hyper]
        self._mode.find(added)
        precision = self._decoupled(self._mode.hyper_precision + np.diag(added))
        self._start_at_mode(inverse_root(precision, FIRST_SD**-2))
        self._misfit, previous, length, may_move = np.inf, np.inf, 1.0, True
        for _ in range(tol.MAX_HESSIANS):
            misfit, is_right = self._misfit, self._round()
            if self._proposal is None:
                continue
            step, distance = self._proposal
            if self._misfit > max(misfit, tol.FAR**2):
                length = tol.DAMPING  # the mean curvature exceeds that at the mode
            # Where the posterior is far from normal these steps wander; pilot chains do better.
            may_move = may_move and (distance > 2 * tol.FAR or distance < 0.9 * previous)
            previous = distance
            if may_move:
                self._move(length * step, is_short=distance < tol.NEAR)
            if is_right and (distance < tol.NEAR or not may_move):
                break
        self.is_close = self._misfit < MAX_MISFIT

    def _refit(self, mean: np.ndarray, draws: np.ndarray) -> None:
        """Where the Hessian at the mode will not do, the mean Hessian over the draws is taken."""
        hyper = mean[: len(self.transport.root)]
        if self.is_close:
            self.move_to(hyper)
            return
        self._mode.follow(hyper)
        hessian = self._mode.hessian  # as a prior, it keeps the mean positive definite
        chosen = draws[np.linspace(0, len(draws) - 1, tol.N_PROBES).astype(int)]
        for count, x in enumerate(chosen, 1):
            weight = 1 / (count + len(chosen) / tol.MAX_RESCALING)
            hessian = hessian.mixed(self._mode.measure(x), weight)
        self._mode.adopt(hessian)
        self._mean_shift[:] = 0
        self._follow_mode(centre=mean, log_spread=0 * self.transport.log_spread)
        self._match_moments()

    def _round(self) -> bool:
        """It also proposes a Newton step for the centre."""
        self._proposal: tuple[np.ndarray, float] | None = None
        found = moments(self.gradient, self.transport, self._rng, np.ones_like(self._held))
        if not (corrections := self._corrections(found, ~self._skewed)) or found is None:
            return False
        precision, stiffness, widening = corrections
        self._misfit = self.transport.by_block(found.mean**2).sum()
        precision, mean = self._absorb_mean_shift(found, precision)
        self._proposal = self._newton_step(mean, precision, stiffness)
        return self._reshape((precision, stiffness, widening))

    def _absorb_mean_shift(
        self, found: Moments, precision: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Let the blocks follow it. Returns the precision and the mean gradient that remain."""
        transport, k = self.transport, len(precision)
        mean, shift = found.mean, found.mean_shift * ~self._skewed
        marginal = precision - shift.T @ shift
        if not shift.any() or np.linalg.eigvalsh(marginal).min() <= 0:  # then it is mostly noise
            return precision, mean
        self._mean_shift += transport.spread(0 * mean) * shift @ np.linalg.inv(transport.root)
        self._change(steps=self._steps())
        return marginal, np.r_[mean[:k] + shift.T @ mean, mean[k:]]

    def _newton_step(
        self, mean: np.ndarray, precision: np.ndarray, stiffness: np.ndarray
    ) -> tuple[np.ndarray, float]:
        """Towards a mean gradient of 0: the step, and its length in standard deviations.

        It is shortened block by block, so that one badly curved block does not hold back the rest.
        """
        transport, k = self.transport, len(precision)
        rescale = inverse_root(precision, tol.MIN_PRECISION)
        white = mean / transport.for_coordinates(stiffness.clip(1))
        mean_square = transport.by_block(white**2) / transport.block_sizes[:, None]
        white *= transport.spread(0 * white) / transport.for_coordinates(mean_square.clip(1) ** 0.5)
        hyper = rescale @ white[:k]
        if self._held.any():  # the best step that leaves those alone
            held = transport.root[self._held] @ rescale
            hyper -= np.linalg.pinv(held) @ held @ hyper
        white[:k] = white[transport.structure.loose] = 0
        excess = np.ones(len(transport.slopes) + 1)
        alone = np.abs(transport.displacement(white))[:, 0]
        np.maximum.at(excess, transport.block_of, alone / MAX_STEP)
        white[:k] = rescale @ hyper
        excess[-1] = np.abs(transport.root @ white[:k] / MAX_SWING).max(initial=1)
        step = transport.displacement(white / excess[transport.block_of, None])[:, 0]
        return step, np.abs(hyper).max(initial=0)


class AtMarginalMode(Preconditioner):
    """For latent processes, whose scales can lie many standard deviations from any first guess.

    The map's full draws reach regions of high curvature that the posterior avoids, so their mean
    gradient is no guide. Pilot chains go on from the mode, and more than two get there no sooner.
    Moments are not matched for locations. Drawing two factors of a product apart, such as an
    effect and its share that comes slowly, would overstate the curvature of both.
    """

    max_scaling, min_accept, max_pilots = 1.4, 0.8, 2

    def _build(self, hints: Hints, hyper: np.ndarray) -> None:
        is_process, is_held = hints.part[hyper] > 0, hints.held[hyper]
        penalty, self.is_found = find_marginal_mode(self._mode, hints, self._rng)
        self._is_scale = ~hints.location[hyper] & ~is_process
        precision = positive(self._mode.hyper_precision + np.diag(self._is_scale * penalty), 1)
        most = np.where(is_held, MAX_SWING, FIRST_SD)  # a held scale is known to be in place
        added = (most**-2 - 1 / np.diag(np.linalg.inv(precision))).clip(0) * self._is_scale
        root = inverse_root(self._decoupled(precision + np.diag(added)), 1)
        # Given the latent field's whitened variables, each is narrower than in the posterior.
        self._start_at_mode(_widened(root, self._is_scale * hints.width[hyper] * tol.DAMPING**0.5))
        for _ in range(tol.MAX_ROUNDS):  # the search's penalties overstate the curvature
            if self._round() and not self._is_narrow:
                break

    def without_kinks(self) -> tuple[Gradient, Transport]:
        """The density and the map, with a normal in place of each Laplace prior."""
        smooth = smoothed(self.gradient, self.jump, self.transport.centre)
        return smooth, self.transport.with_bends_fitted(0 * self.jump)

    def _refit(self, mean: np.ndarray, draws: np.ndarray) -> None:
        """The curvature is taken at the draws, since the map's own can overstate it many times."""
        self.move_to(mean[: len(self.transport.root)])
        bent, slopes = self.transport.with_tails(0 * self._tail), self.transport.slopes
        precision = self._decoupled(hyper_precision(self.gradient, bent, draws))
        self._reshape((precision, np.ones((len(slopes), 1)), 0 * slopes), tol.MAX_RESCALING**-2)

    def _round(self) -> bool:
        # A wide hyperparameter that is followed in full goes far beyond what damped draws show.
        power = self.transport.power
        swing = np.linalg.norm(self.transport.root, axis=1) * power * (power >= 1)
        found = moments(*self.without_kinks(), self._rng, self._is_scale, tol.DAMPING)
        fix = self._corrections(found, swing < MAX_SWING / 2)
        self._is_narrow = not fix or (np.linalg.eigvalsh(fix[0]) < tol.MIN_PRECISION).any()
        return fix is not None and self._reshape(fix)


def _widened(root: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """With each standard deviation that is above 0. The others follow those as they did."""
    own = root[sd > 0]
    gain = sd[sd > 0] / np.linalg.norm(own, axis=1)
    return root + root @ np.linalg.pinv(own) @ ((gain - 1)[:, None] * own)
