"""A Stan program with its data, as functions of the unconstrained parameters."""

import functools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from pydantic_core import to_json

from npistan._engine.stan.bounds import Bounds
from npistan._engine.stan.compiling import compiled
from npistan._engine.stan.program import Program
from npistan._errors import NpistanError

Values = dict[str, np.ndarray]
Places = dict[str, tuple[slice, tuple[int, ...]]]  # in a flat vector, with each variable's shape


def stan_json(data: Mapping[str, Any]) -> str:
    """Data in Stan's JSON format, which spells infinity as a string."""
    text = to_json(dict(data), fallback=lambda value: value.tolist()).decode()
    for bare, quoted in (("-Infinity", '"-Inf"'), ("Infinity", '"Inf"')):
        for before in "[,:":
            text = text.replace(before + bare, before + quoted)
    return text


class Density:
    """Evaluated by the embedded engine, whichever engine samples."""

    def __init__(self, program: Program, data: Mapping[str, Any], seed: int = 1) -> None:
        """``seed`` is for the random numbers of its generated quantities."""
        import stanli

        self.program, self.data = program, data
        mir = compiled(program)
        try:
            self._model = stanli.bridgestan_model(mir=mir, data=stan_json(data))
        except RuntimeError as error:
            reason = program.explain(str(error).split(" | in: ")[0])
            raise NpistanError(f"Stan cannot run {program.name} on these data: {reason}") from error
        self.size: int = self._model.param_unc_num()
        self.coordinates = {
            name: place for name, (place, _) in _variables(self._model.param_unc_names()).items()
        }
        self._parameters = _variables(self._model.param_names())
        self._seed = seed
        self.rewind()

    def rewind(self) -> None:
        """Start the random numbers of its generated quantities again."""
        self._rng = self._model.new_rng(self._seed % 2**32)

    def gradient(self, q: np.ndarray) -> tuple[float, np.ndarray]:
        """The log density, with Jacobian and up to a constant, and its gradient; or -inf and 0."""
        try:
            value, slope = self._model.log_density_gradient(np.ascontiguousarray(q))
        except RuntimeError:
            return -math.inf, np.zeros(self.size)
        if not math.isfinite(value + slope.sum()):
            return -math.inf, np.zeros(self.size)
        return value, slope

    def require_finite(self, q: np.ndarray) -> None:
        """Refuse a starting point without a density, with Stan's reason."""
        if math.isfinite(self.gradient(q)[0]):
            return
        try:
            reason = f"it is {self._model.log_density_gradient(q)[0]}, or has no gradient"
        except RuntimeError as error:
            reason = self.program.explain(str(error))
        raise NpistanError(
            f"The log density of {self.program.name} fails at the first guess: {reason}\n"
            "Check the priors, and that each parameter's bounds match its distribution."
        )

    def constrain(self, q: np.ndarray) -> Values:
        """The parameters; empty ones are left out."""
        return unpacked(self._model.param_constrain(np.ascontiguousarray(q)), self._parameters)

    def initial_values(self, q: np.ndarray) -> Values:
        """Every declared parameter, as an engine wants them: empty ones too."""
        empty = {name: np.zeros(0) for name in self.program.declared("parameters")}
        return empty | self.constrain(q)

    def unconstrain(self, values: Mapping[str, Any]) -> np.ndarray:
        """Unconstrained coordinates; parameters that are not given are put at the origin."""
        flat = self._origin.copy()
        for name, (place, shape) in self._parameters.items():
            if name in values:
                flat[place].reshape(shape, order="F")[...] = values[name]
        if self._bounds and np.isfinite(q := self._bounds.unconstrain(flat)).all():
            return q
        try:
            return self._model.param_unconstrain(flat)
        except RuntimeError as error:
            raise NpistanError(f"A value does not suit {self.program.name}: {error}") from error

    def try_unconstrain(self, name: str, value: np.ndarray) -> np.ndarray | None:
        """One parameter's coordinates; None if the value is outside its bounds."""
        try:
            with np.errstate(all="ignore"):
                own = self.unconstrain({name: value})[self.coordinates[name]]
        except NpistanError:
            return None
        return own if np.isfinite(own).all() else None

    def outputs(self, q: np.ndarray) -> Values:
        """Parameters, transformed parameters and generated quantities; empty ones are left out."""
        return unpacked(self.flat_outputs(q), self.output_places)

    def flat_outputs(self, q: np.ndarray) -> np.ndarray:
        """The same in one vector, as ``output_places`` says."""
        try:
            return self._model.param_constrain(
                np.ascontiguousarray(q), include_tp=True, include_gq=True, rng=self._rng
            )
        except RuntimeError as error:
            reason = self.program.explain(str(error))
            raise NpistanError(f"Stan could not evaluate {self.program.name}: {reason}") from error

    @functools.cached_property
    def output_places(self) -> Places:
        return _variables(self._model.param_names(include_tp=True, include_gq=True))

    @functools.cached_property
    def _bounds(self) -> Bounds | None:
        """A shortcut past the engine's slow inverse, if every parameter has plain bounds."""
        constrain, q = self._model.param_constrain, np.linspace(-1, 1, self.size)
        if len(self._origin) != self.size:
            return None
        try:
            bounds = Bounds.probed(lambda value: constrain(np.full(self.size, value)))
        except RuntimeError:
            return None
        return bounds if np.allclose(bounds.unconstrain(constrain(q)), q, 0, 1e-9) else None

    @functools.cached_property
    def _origin(self) -> np.ndarray:
        return self._model.param_constrain(np.zeros(self.size))


def _variables(names: list[str]) -> Places:
    """Where each variable lies among flat names such as ``x.2.1``, and its shape."""
    last = {name.partition(".")[0]: index for index, name in enumerate(names)}
    found, start = {}, 0
    for variable, index in last.items():
        found[variable] = slice(start, index + 1), tuple(map(int, names[index].split(".")[1:]))
        start = index + 1
    return found


def unpacked(flat: np.ndarray, variables: Places) -> Values:
    """The variables along the last axis, as views. Any other axes come first."""
    return {
        name: flat[..., at].reshape(flat.shape[:-1] + shape, order="F")
        for name, (at, shape) in variables.items()
    }
