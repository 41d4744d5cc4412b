"""Where chains stand: an engine that is loaded with a map, and each chain's whitened variables."""

import numpy as np

from npistan._engine.preconditioning import framed
from npistan._engine.preconditioning.structure import Hints
from npistan._engine.preconditioning.transport import Transport
from npistan._engine.stan.base import start_engine
from npistan._engine.stan.density import Density, Values
from npistan._engine.stan.protocol import Draws, Progress, Request


class ChainStates:
    """``others`` names the parameters that no map carries."""

    def __init__(self, density: Density, hints: Hints, engine: str) -> None:
        self._density, self._hints, self._engine_name = density, hints, engine
        self.others = [own.name for own in framed.split_parameters(density.program)[1]]
        self.state: list[Values] = []

    def place(self, transport: Transport, white: np.ndarray) -> None:
        """Hand a map to the engine, with a chain at each row of ``white``."""
        self.transport, density = transport, self._density
        data = {**density.data, **framed.frame_data(density, transport, self._hints)}
        self.engine = start_engine(self._engine_name, framed.framed_program(density.program), data)
        values = density.initial_values(self._hints.start)
        self.state = [{"frame_raw": own} | {n: values[n] for n in self.others} for own in white]

    def move(self, transport: Transport, points: np.ndarray) -> None:
        """The same, with a chain at each row of ``points``, which are in the map's order."""
        self.place(transport, transport.whiten(points.T).T)

    def places(self) -> np.ndarray:
        """Where the chains stand, as ``move`` takes it."""
        return self.transport.points(np.transpose([own["frame_raw"] for own in self.state])).T

    def scatter(self, transport: Transport, white: np.ndarray) -> None:
        """As ``place`` for random rows, each pulled in if the density there is far too low."""
        self.place(transport, white)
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

    def points(self, values: Values) -> np.ndarray:
        """The model's unconstrained coordinates, by chain and draw."""
        white = values["frame_raw"]
        points = np.tile(self._hints.start, (*white.shape[:2], 1))
        if others := [name for name in self.others if name in values and values[name].size]:
            outside = ~framed.carried_coordinates(self._density)
            for at in np.ndindex(white.shape[:2]):
                own = self._density.unconstrain({name: values[name][at] for name in others})
                points[at][outside] = own[outside]
        for chain, own in enumerate(white):
            points[chain][:, self.transport.structure.order] = self.transport.points(own.T).T
        return points

    def _pulled_in(self, white: np.ndarray) -> np.ndarray:
        def density(white: np.ndarray) -> float:
            return self._density.gradient(self.points({"frame_raw": white[None, None]})[0, 0])[0]

        least = density(0 * white) - 2 * len(white) - 50
        with np.errstate(all="ignore"):
            return next(
                (s * white for s in 0.7 ** np.arange(20) if density(s * white) > least), 0 * white
            )
