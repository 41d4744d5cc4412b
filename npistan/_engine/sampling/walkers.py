"""Where chains stand: an engine that is loaded with a frame, and each chain's raw variables."""

import numpy as np

from npistan._engine.preconditioning.frame import Frame
from npistan._engine.preconditioning.framed import (
    carried_coordinates,
    frame_data,
    framed_program,
    split_parameters,
)
from npistan._engine.preconditioning.structure import Hints
from npistan._engine.stan.base import start_engine
from npistan._engine.stan.density import Density, Values
from npistan._engine.stan.protocol import Draws, Progress, Request


class Walkers:
    """``others`` names the parameters that no frame carries."""

    def __init__(self, density: Density, hints: Hints, engine: str) -> None:
        self._density, self._hints, self._engine_name = density, hints, engine
        self.others = [own.name for own in split_parameters(density.program)[1]]
        self.state: list[Values] = []

    def place(self, frame: Frame, raw: np.ndarray) -> None:
        """Hand a frame to the engine, with a chain at each row of ``raw``."""
        self.frame, density = frame, self._density
        data = {**density.data, **frame_data(density, frame, self._hints)}
        self.engine = start_engine(self._engine_name, framed_program(density.program), data)
        values = density.initial_values(self._hints.start)
        self.state = [{"frame_raw": own} | {n: values[n] for n in self.others} for own in raw]

    def scatter(self, frame: Frame, raw: np.ndarray) -> None:
        """The same for random rows, each pulled in if the density there is far too low."""
        self.place(frame, raw)
        for own in self.state:
            own["frame_raw"] = self._pulled_in(own["frame_raw"])

    def run(self, request: Request, progress: Progress) -> Draws:
        """Each chain then stands at its last draw."""
        result = self.engine.sample(request, progress)
        self.state = [
            {name: result.values[name][chain, -1] if v.size else v for name, v in start.items()}
            for chain, start in enumerate(request.inits)
        ]
        return result

    def ordered(self, draws: Draws) -> np.ndarray:
        """Points by chain and draw, in the frame's order."""
        return self.points(draws.values)[..., self.frame.structure.order]

    def points(self, values: Values) -> np.ndarray:
        """The model's unconstrained coordinates, by chain and draw."""
        raw = values["frame_raw"]
        points = np.tile(self._hints.start, (*raw.shape[:2], 1))
        if others := [name for name in self.others if name in values and values[name].size]:
            outside = ~carried_coordinates(self._density)
            for at in np.ndindex(raw.shape[:2]):
                own = self._density.unconstrain({name: values[name][at] for name in others})
                points[at][outside] = own[outside]
        for chain, own in enumerate(raw):
            points[chain][:, self.frame.structure.order] = self.frame.points(own.T).T
        return points

    def _pulled_in(self, raw: np.ndarray) -> np.ndarray:
        def density(raw: np.ndarray) -> float:
            return self._density.gradient(self.points({"frame_raw": raw[None, None]})[0, 0])[0]

        least = density(0 * raw) - 2 * len(raw) - 50
        with np.errstate(all="ignore"):
            return next(
                (s * raw for s in 0.7 ** np.arange(20) if density(s * raw) > least), 0 * raw
            )
