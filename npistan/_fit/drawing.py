"""Filling in what a forward run lacks, from the distributions that the model states."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from npistan._engine.stan.bounds import FAR
from npistan._engine.stan.compiling import compiled
from npistan._engine.stan.density import Density, Values
from npistan._engine.stan.program import Program
from npistan._engine.stan.statements import Statement, recording, statements
from npistan._errors import NpistanError, listing
from npistan._fit.laws import FAMILIES, recorded
from npistan._model.grid import Grid
from npistan._model.setup import Setup
from npistan._study.prior_maths import quantile

MOST_PASSES = 2000


def recorder(program: Program, wanted: Sequence[Statement], scored: bool = False) -> Program:
    """The program that records some statements. An error says what it takes to draw from them."""
    own = recording(program, wanted, FAMILIES, scored)
    try:
        compiled(own)
    except NpistanError as error:
        names = listing(dict.fromkeys(s.variable for s in wanted))
        lacking = [f"{s.family}_rng" for s in wanted if s.family not in FAMILIES]
        remedy = "Give each argument as one number, or as a vector that is as long."
        if lacking:
            remedy = (
                f"Define {listing(lacking)}, with the same arguments and one draw for each value."
            )
        raise NpistanError(f"Cannot draw {names} as {program.name} states. {remedy}") from error
    return own


class Drawing:
    """Samples hold parameters, with ``log_seed`` and ``noise`` by day in place of ``latent``."""

    def __init__(self, setup: Setup, grid: Grid, density: Density, seed: int) -> None:
        self._grid, self._density, self._seed = grid, density, seed
        self._program = setup.model.program
        self._statements = statements(self._program)
        self._recorders: dict[tuple[str, ...], tuple[Density, list[Statement]]] = {}
        self.shapes = {n: v.shape for n, v in density.constrain(np.zeros(density.size)).items()}

    def rewind(self) -> None:
        """Start Stan's own random numbers again."""
        for density in (self._density, *(own for own, _ in self._recorders.values())):
            density.rewind()

    def is_standard_normal(self, name: str) -> bool:
        own = self._about(name)
        return bool(own) and all(
            s.is_just("std_normal") or s.is_just("normal", "0", "1") for s in own
        )

    def completed(self, sample: Values, rng: np.random.Generator) -> Values:
        """With a draw for every value that is NaN or beyond the sample's days."""
        grid, values = self._grid, {}
        for name, shape in self.shapes.items():
            if name not in sample:
                continue
            values[name] = value = np.asarray(sample[name], float)
            if value.ndim == len(shape) and value.shape != shape:
                values[name] = np.full(shape, np.nan)
                values[name][tuple(map(slice, value.shape))] = value
            if np.isnan(value := values[name]).any():
                values[name] = np.where(np.isnan(value), self._plain_draw(name, rng), value)
        if "latent" in self.shapes:
            noise = np.full((grid.n_series, grid.n_days), np.nan)
            known = sample.get("noise", noise)
            noise[:, : known.shape[1]] = known[:, : grid.n_days]
            noise[:, grid.quiet_days] = 0
            fresh = self._noise_scale(sample) * rng.normal(size=noise.shape)
            values["noise"] = np.where(np.isnan(noise), fresh, noise)[:, grid.node_days].ravel()
            values["log_seed"] = np.asarray(sample["log_seed"], float)
        if missing := tuple(name for name, value in values.items() if np.isnan(value).any()):
            values |= self._stated_draws(values, missing, rng)
        return self._with_latent(values)

    def _about(self, name: str) -> list[Statement]:
        return [own for own in self._statements if own.variable == name]

    def _plain_draw(self, name: str, rng: np.random.Generator) -> Any:
        """NaN if it takes Stan to say what the distribution is."""
        if self.is_standard_normal(name):
            return rng.normal(size=self.shapes[name])
        if np.shape(row := self._density.data.get(f"prior_{name}", ())) == (6,):
            return quantile(np.asarray(row), rng.random(self.shapes[name]))
        return np.nan

    def _noise_scale(self, sample: Values) -> Any:
        own = self._about("noise")
        if own and all(s.is_just("std_normal") for s in own):
            return 1.0
        is_usual = own and all(s.is_just("normal", "0", "noise_sd") for s in own)
        scale = np.asarray(sample.get("noise_sd", 0))
        return scale if is_usual and scale.size == 1 else np.nan

    def _with_latent(self, values: Values) -> Values:
        if "log_seed" not in values or "latent" not in self.shapes:
            return values
        noise = values["noise"].reshape(self._grid.n_series, -1)
        return values | {"latent": np.c_[values["log_seed"], noise].ravel()}

    def _stated_draws(self, given: Values, missing: tuple[str, ...], rng: Any) -> Values:
        """Draws at fixed quantiles, repeated until they settle, since one may depend on another."""
        if missing not in self._recorders:
            wanted = [own for own in self._statements if own.variable in missing]
            density = Density(recorder(self._program, wanted), self._density.data, self._seed)
            self._recorders[missing] = density, wanted
        density, wanted = self._recorders[missing]
        lower, origin, upper = (
            {name: own[name].ravel("F") for name in missing if name in own} for own in self._range
        )
        free = {name: np.isnan(given[name].ravel("F")) for name in missing}
        level = {name: rng.random(len(free[name])) for name in missing}
        flat = {n: np.where(free[n], origin.get(n, 0), given[n].ravel("F")) for n in missing}
        for done in range(MOST_PASSES):
            values = {name: own.reshape(given[name].shape, order="F") for name, own in flat.items()}
            outputs = density.outputs(density.unconstrain(self._with_latent(given | values)))
            new, stated = {n: v.copy() for n, v in flat.items()}, {n: ~v for n, v in free.items()}
            laws = recorded(outputs, wanted)
            is_settled = done >= len(missing) or all(law.is_known for law in laws)
            for statement, law in zip(wanted, laws, strict=True):
                name, at = statement.variable, law.covers
                if not at.any():
                    continue
                low, high = (
                    np.broadcast_to(ends.get(name, end), at.shape)[at]
                    for ends, end in ((lower, -np.inf), (upper, np.inf))
                )
                if law.is_known:
                    drawn = law.quantile(level[name][at], low, high)
                else:  # drawn afresh until it is within bounds, and then kept
                    old, drawn = flat[name][at], law.draw(rng)
                    pending = (old == origin.get(name, 0 * flat[name])[at]) | (done < len(missing))
                    usable = (drawn > low) & (drawn < high)
                    is_settled &= not (pending & ~usable & free[name][at]).any()
                    drawn = np.where(pending & usable, drawn, old)
                new[name][at] = np.where(free[name][at], drawn, new[name][at])
                stated[name] |= at
            for name in missing:
                self._fill_flat(name, new[name], ~stated[name], level[name], lower, upper)
            if is_settled and all(np.allclose(new[n], flat[n], 1e-10, 0) for n in missing):
                return values
            flat = new
        raise NpistanError(
            f"The draws of {listing(missing)} do not settle. Check that no distribution in "
            f"{self._program.name} depends on its own variable, or give their values."
        )

    def _fill_flat(
        self,
        name: str,
        values: np.ndarray,
        at: np.ndarray,
        level: Any,
        lower: Values,
        upper: Values,
    ) -> None:
        """A value with no statement is uniform between its bounds."""
        if not at.any():
            return
        if name not in lower or not np.isfinite(width := (upper[name] - lower[name])[at]).all():
            raise NpistanError(
                f"Cannot draw {name}: {self._program.name} has no statement `{name} ~ ...` for all "
                "of it. Write one, or pass a value to simulate."
            )
        values[at] = lower[name][at] + level[at] * width

    @cached_property
    def _range(self) -> list[Values]:
        """Each parameter's lower bound, a value inside, and its upper bound."""
        low, origin, high = (
            self._density.constrain(np.full(self._density.size, q)) for q in (-FAR, 0.0, FAR)
        )
        ends: list[Values] = [{}, origin, {}]
        for name in origin:
            is_free = low[name] == -FAR
            least, most = np.minimum(low[name], high[name]), np.maximum(low[name], high[name])
            ends[0][name] = np.where(is_free | (least < -1e80), -np.inf, least)
            ends[2][name] = np.where(is_free | (most > 1e80), np.inf, most)
        return ends
