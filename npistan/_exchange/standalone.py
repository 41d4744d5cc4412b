"""Programs that any Stan can sample without help: one as written, and one in its map."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from npistan._engine.preconditioning import framed
from npistan._engine.sampling.chains import Chains
from npistan._engine.stan import rebuilding
from npistan._engine.stan.density import Density, Values
from npistan._engine.stan.program import Declaration, Program


@dataclass(frozen=True)
class Output:
    """A further generated quantity: the Stan that declares its data and itself, and its value."""

    data_block: str
    data: dict[str, Any]
    declaration: str
    value: str


@dataclass(frozen=True)
class Standalone:
    program: Program
    data: dict[str, Any]
    inits: list[Values]  # by chain


class Tuned(Chains):
    """Warmed-up chains that hand over their state."""

    def settings(self) -> dict[str, Any]:
        """With these, the framed program needs no further warm-up."""
        return {
            "step_size": self._step_size,
            "max_depth": int(self._depth),
            "inv_metric": self._inv_metric,
        }

    def in_frame(self, output: Output) -> Standalone:
        """Its generated quantities are the model's parameters, and ``output``."""
        program, wrapped = self._density.program, framed.framed_program(self._density.program)
        carried = {own.name: own for own in framed.split_parameters(program)[0]}
        needed = {*carried, *re.findall(r"\w+", output.value)}
        later = framed.CONSTRAINED.sub(r"\1 ", program.blocks.get("generated quantities", ""))
        body = rebuilding.without_density(wrapped.blocks["model"], {}) + later
        body = _until_assigned(body, needed)
        for text, start, is_outermost in reversed(list(rebuilding.simple_statements(body))):
            names = Program(f"parameters {{{text};}}").declared("parameters")
            if is_outermost and (name := next((n for n in names if n in carried), None)):
                body = f"{body[:start]}{name} ={body[start + text.index('=') + 1 :]}"
        declared = "".join(f"{_unbounded(own)};\n" for own in carried.values())
        last = f"{output.declaration.split()[-1]} = {output.value};"
        blocks = dict(wrapped.blocks)
        blocks["data"] += output.data_block
        blocks["generated quantities"] = f"{declared}{output.declaration};\n{{{body}\n{last}}}"
        data = framed.frame_data(self._density, self._states.transport, self._hints)
        program = rebuilding.from_blocks(blocks, "framed")
        return Standalone(
            program, {**self._density.data, **data, **output.data}, self._states.state
        )

    def as_written(self, output: Output) -> Standalone:
        """The map holds fixed parameters still, so here they become data."""
        density, hints, state = self._density, self._hints, self._states.state
        white = {n: np.array([[own[n]] for own in state]) for n in state[0]}
        points = self._states.points(white)[:, 0]
        points = np.where(hints.tail > 0, points.clip(framed.FLOOR), points)
        inits = [density.initial_values(q) for q in points]
        blocks, data = rebuilding.commented_blocks(density.program), {**density.data, **output.data}
        fixed = hints.fixed & framed.carried_coordinates(density)
        start = density.constrain(hints.start)
        for name, own in density.program.declared("parameters").items():
            if (held := fixed[density.coordinates.get(name, slice(0))]).any():
                data |= _pin(blocks, own, held, start[name], ranges(density)[name])
                for values in inits:
                    free = values.pop(name).ravel("F")[~held]
                    values |= {f"free_{name}": free} if len(free) else {}
        _append(blocks, "data", output.data_block)
        _append(blocks, "generated quantities", f"  {output.declaration} = {output.value};")
        return Standalone(rebuilding.from_blocks(blocks, "model"), data, inits)


def ranges(density: Density) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """The flat lower and upper bounds of each parameter whose bounds are data."""
    own, ends = framed.carried_bounds(density), np.full((2, density.size), np.nan)
    end, bounded = (
        own.start + own.width * np.where(own.is_open, np.inf, 1),
        own.is_open | own.is_closed,
    )
    carried = framed.carried_coordinates(density)
    ends[:, carried] = np.where(bounded, np.sort([own.start, end], axis=0), [[-np.inf], [np.inf]])
    return {n: (*ends[:, at],) for n, at in density.coordinates.items() if carried[at].all()}


def _pin(
    blocks: dict[str, str],
    own: Declaration,
    held: np.ndarray,
    value: np.ndarray,
    bounds: tuple[np.ndarray, np.ndarray],
) -> dict[str, Any]:
    """Rewrite ``blocks`` so that the ``held`` elements are data, and return those data."""
    name, n_free = own.name, int((~held).sum())
    data, free = {f"fixed_{name}": value.ravel("F")[held]}, ""
    _append(blocks, "data", f"  vector[{held.sum()}] fixed_{name};")
    if n_free:
        ends = {s: e[~held] for s, e in zip(("lower", "upper"), bounds, strict=True)}
        ends = {side: end for side, end in ends.items() if np.isfinite(end).any()}
        data |= {f"{side}_{name}": end for side, end in ends.items()}
        data[f"place_{name}"] = np.argsort(np.argsort(held, kind="stable")) + 1
        for side in ends:
            _append(blocks, "data", f"  vector[{n_free}] {side}_{name};")
        _append(blocks, "data", f"  array[{len(held)}] int place_{name};")
        limits = ", ".join(f"{side}={side}_{name}" for side in ends)
        free = f"vector{limits and f'<{limits}>'}[{n_free}] free_{name};"
        whole = _shaped(own, f"append_row(free_{name}, fixed_{name})[place_{name}]")
        later = blocks.get("transformed parameters", "")
        blocks["transformed parameters"] = f"  {_unbounded(own)} = {whole};\n{later}"
    else:
        _append(
            blocks, "transformed data", f"  {_unbounded(own)} = {_shaped(own, f'fixed_{name}')};"
        )
    body = blocks["parameters"]
    for found in re.finditer(r"[^;\s][^;]*;", rebuilding.masked(body)):
        if name in (declared := Program(f"parameters {{{found[0]}}}").declared("parameters")):
            text = " ".join(free if n == name else f"{d.text};" for n, d in declared.items())
            text = text.strip() or f"/* {name} is fixed */"
            blocks["parameters"] = body[: found.start()] + text + body[found.end() :]
    return data


def _until_assigned(body: str, names: set[str]) -> str:
    """The start of a block, as far as it takes to give these variables their last values."""
    assigns = re.compile(rf"\b({'|'.join(names)})\s*(\[.*\]\s*)?[-+*/.]*=(?!=)", re.DOTALL)
    end = None
    for text, start, is_outermost in rebuilding.simple_statements(body):
        if assigns.search(text):
            end = None
        elif is_outermost and end is None:
            end = start
    return body[:end]


def _append(blocks: dict[str, str], name: str, text: str) -> None:
    blocks[name] = f"{blocks[name]}\n{text}" if name in blocks else text


def _unbounded(own: Declaration) -> str:
    return own.text.replace(f"<{own.constraint}>", "", 1) if own.constraint else own.text


def _shaped(own: Declaration, vector: str) -> str:
    if own.type == "matrix":
        return f"to_matrix({vector}, {own.sizes[0]}, {own.sizes[1]})"
    return framed.CONVERT[own.type].format(vector) if own.sizes else f"{vector}[1]"
