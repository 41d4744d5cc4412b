"""The optimiser: L-BFGS in whitened variables, for the latent field given the hyperparameters.

A Hessian costs as much as a hundred gradients or more, so each one preconditions many steps.
"""

from dataclasses import replace

import numpy as np

from npistan._engine.preconditioning.factor import Block, factor, inverse_root
from npistan._engine.preconditioning.funnels import Funnels
from npistan._engine.preconditioning.hessian import Gradient, Hessian, HessianMeter
from npistan._engine.preconditioning.steps import Step, full_steps, process_roots, turning_steps
from npistan._engine.preconditioning.transport import Transport
from npistan._engine.tolerances import MAX_HESSIANS, N_PROBES, RELATIVE_ERROR

MAX_GRADIENTS = 150  # with one Hessian
NO_GAIN = 0.01  # in log density for each coordinate: the Hessian still holds after such a move
SMALL_GAIN = 0.25  # for each coordinate, of the 0.5 by which a draw lies below the mode


class Mode:
    """``transport`` is centred at the mode, and ``blocks`` factor the Hessian there.

    ``hyper_precision`` is what the Hessian leaves for the hyperparameters: its Schur complement.
    """

    def __init__(self, gradient: Gradient, transport: Transport) -> None:
        self.gradient, self.transport = gradient, transport
        self.measure = HessianMeter(gradient, transport.centre, transport.structure).measure
        self.blocks: list[Block] = []

    def adopt(self, hessian: Hessian) -> None:
        self.hessian = hessian
        self.blocks, self.hyper_precision = factor(hessian, self.transport.structure)
        self.transport = replace(self.transport, steps=full_steps(self.blocks))

    def principal_axes(self) -> tuple[list[Step], Funnels]:
        """The steps that turn the processes into those, and how the axes follow their scales."""
        structure = self.transport.structure
        roots = process_roots(self.blocks, structure.processes)
        turns = turning_steps(roots, structure)
        axes = [(turn.rows, root @ turn.weights) for root, turn in zip(roots, turns, strict=True)]
        return turns, Funnels.of(axes, self.hessian.x, self.hessian.hyper)

    def find(self, penalty: np.ndarray, is_near: bool = False) -> None:
        """The mode of the latent field, and of hyperparameters with a ``penalty`` on steps.

        Among many groups in place, one can be far off. So unless the centre ``is_near``, this
        climbs twice at least, and ends with a new Hessian.
        """
        root, moving = np.zeros_like(self.transport.root), np.ix_(penalty > 0, penalty > 0)
        n_groups, gain = len(self.transport.structure.groups) or 1, np.inf
        for climbs in range(MAX_HESSIANS):
            self.adopt(self.measure(self.transport.centre))
            if climbs > 1 and gain < min(NO_GAIN, SMALL_GAIN / n_groups):
                break
            precision = (self.hyper_precision + np.diag(penalty))[moving]
            root[moving] = inverse_root(precision, penalty.max(initial=0) / 2)
            start = self.transport.centre[: len(root)]
            gain = self.climb(penalised(self.gradient, start, 0 * start, penalty), root)
            if is_near and gain < NO_GAIN:
                break

    def follow(self, hyper: np.ndarray) -> None:
        """Find the mode for other hyperparameters."""
        transport, k = self.transport, len(hyper)
        moved = transport.centre + transport.following(hyper - transport.centre[:k])
        if not np.isfinite(self.gradient(moved)[0]):
            moved = np.r_[hyper, transport.centre[k:]]
        self.transport = replace(transport, centre=moved)
        self.climb(self.gradient, np.zeros((k, k)))
        self.find(np.zeros(k), is_near=True)

    def climb(self, gradient: Gradient, root: np.ndarray) -> float:
        """With the hyperparameters along ``root``. Returns the gain for each coordinate."""
        from scipy.optimize import minimize

        transport = replace(self.transport, root=root)
        first = gradient(transport.centre)[0]
        best = first, transport.centre

        def loss(white: np.ndarray) -> tuple[float, np.ndarray]:
            nonlocal best
            value, slope = gradient(x := transport.points(white[:, None])[:, 0])
            if not np.isfinite(value + slope.sum()):
                return 1.0, 0 * white  # worse than the start, so the step is shortened
            best = max(best, (value, x), key=lambda own: own[0])
            slope = transport.white_gradient(slope[:, None], white[:, None])[0][:, 0]
            slope[transport.structure.loose] = 0
            return first - value, -slope

        options = {"maxfun": MAX_GRADIENTS, "maxcor": N_PROBES, "ftol": RELATIVE_ERROR}
        options["gtol"] = np.sqrt(NO_GAIN)
        minimize(loss, 0 * transport.centre, jac=True, method="L-BFGS-B", options=options)
        self.transport = replace(transport, centre=best[1])
        return (best[0] - first) / len(transport.centre)


def penalised(
    gradient: Gradient,
    start: np.ndarray,
    linear: np.ndarray,
    penalty: np.ndarray,
    rate: np.ndarray | float = 2.0,
) -> Gradient:
    """With a linear term in the hyperparameters, and a curvature that holds them near ``start``.

    That steepens at a ``rate``, by default as a variance grows, so no step goes where the linear
    term is wrong.
    """

    def with_penalty(x: np.ndarray) -> tuple[float, np.ndarray]:
        (value, slope), change = gradient(x), x[: len(start)] - start
        growth = np.expm1(far := rate * np.abs(change))
        slope[: len(start)] += linear - penalty * np.sign(change) * growth / rate
        return value + change @ linear - penalty @ ((growth - far) / rate**2), slope

    return with_penalty
