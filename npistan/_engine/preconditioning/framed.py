"""Wrapping a transport map around a Stan program, so that any engine can sample in it.

The parameters become local variables that are computed from one whitened vector, `frame_raw`. The
text depends on the program alone and the map is data, so CmdStan compiles each model once.
"""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from npistan._engine.preconditioning.structure import Hints
from npistan._engine.preconditioning.transport import Transport
from npistan._engine.stan.bounds import Bounds
from npistan._engine.stan.density import Density
from npistan._engine.stan.program import Declaration, Program
from npistan._engine.stan.rebuilding import from_blocks
from npistan._engine.tolerances import FINITE_STEP, RELATIVE_ERROR
from npistan._system import shipped

# Further down a long tail, a value would round to its bound and lose its density. The model is
# evaluated here instead, within 1e-11 of the bound, and the tail's known slope supplies the rest.
FLOOR = -25.0

DATA = """
int frame_n_open, frame_n_spare, frame_shared_scale;
matrix[frame_n_hyper, frame_n_shared] frame_shared_axes;
matrix[frame_n_shared, frame_n_hyper] frame_shared_along;
vector[frame_n_shared] frame_shared_share, frame_shared_mean;
real frame_least;
array[frame_n_pooled] int frame_pooled_at, frame_pooled_scale;
vector[frame_n_pooled] frame_pooled_knee, frame_pooled_level;
vector[frame_n_pooled] frame_pooled_curve, frame_pooled_origin;
matrix[frame_n_pooled, frame_n_hyper] frame_pooled_slope;
matrix[frame_n_spreads, frame_n_widening] frame_slopes;
array[frame_n_widening] int frame_widening;
vector[frame_n_spreads] frame_log_spread;
matrix[frame_n_hyper, frame_n_hyper] frame_root;
vector[frame_n_hyper] frame_log_slope, frame_power, frame_tail, frame_tail_rate;
array[frame_n_kinks] int frame_kink_at;
vector[frame_n_kinks] frame_kink_start, frame_kink_width, frame_kink_depth;
matrix[frame_n_hyper, frame_n_kinks] frame_kink_follow;
array[frame_n_axes] int frame_axis_at, frame_axis_scale;
vector[frame_n_axes] frame_axis_share, frame_axis_mean;
array[frame_size] int frame_block;
vector[frame_size] frame_scaling;
array[frame_n_steps, 5] int frame_shape;
vector[frame_n_weights] frame_weights;
array[frame_n_inputs] int frame_inputs;
vector[frame_n_all] frame_centre;
array[frame_n_all] int frame_at;
array[frame_n_bounded] int frame_bounded;
vector[frame_n_bounded] frame_free_centre, frame_start, frame_width;
vector[frame_n_bounded] frame_floor, frame_floor_slope;
"""
UNPACK = """
vector[frame_n_hyper] frame_turned = frame_root * head(frame_raw, frame_n_hyper);
if (frame_n_shared > 0) {
  real frame_t = frame_turned[frame_shared_scale];
  vector[frame_n_shared] frame_gain = inv(1 + frame_shared_share * expm1(-2 * frame_t));
  frame_turned += frame_shared_axes * ((sqrt(frame_gain) - 1) .* (frame_shared_along * frame_turned)
    + frame_shared_mean .* (frame_gain - 1 - 2 * frame_t * frame_shared_share .* sqrt(frame_gain)));
  target += sum(log(frame_gain)) / 2;
}
vector[frame_n_hyper + 1] frame_bent = frame_round_kinks(frame_turned, frame_kink_at,
  frame_kink_start, frame_kink_width, frame_kink_depth, frame_kink_follow);
frame_turned = head(frame_bent, frame_n_hyper);
vector[frame_n_hyper] frame_squeeze = frame_tail .* exp(-frame_tail_rate .* frame_turned);
vector[frame_n_hyper] frame_hyper = frame_turned + frame_tail - frame_squeeze;
vector[frame_n_hyper] frame_followed = expm1(frame_power .* frame_hyper) ./ frame_power;
vector[frame_size] frame_scaled
  = frame_raw .* frame_scaling
    .* exp(frame_log_spread + frame_slopes * frame_followed[frame_widening])[frame_block];
if (frame_n_axes > 0) {
  vector[frame_n_axes] frame_log_sd
    = -log(1 + frame_axis_share .* expm1(-2 * frame_followed)[frame_axis_scale]) / 2;
  vector[frame_n_axes] frame_sd = exp(frame_log_sd);
  frame_scaled[frame_axis_at] = frame_scaled[frame_axis_at] .* frame_sd + frame_axis_mean
    .* (square(frame_sd) - 1 - 2 * frame_axis_share .* frame_followed[frame_axis_scale]);
  target += sum(frame_log_sd);
}
vector[frame_size + frame_n_spare] frame_x = frame_steps(frame_scaled, frame_hyper,
  frame_followed, frame_n_spare, frame_shape, frame_weights, frame_inputs);
if (frame_n_pooled > 0) {
  vector[frame_n_pooled] frame_location = frame_pooled_level + log(fmax(1 + frame_pooled_curve
    .* (frame_pooled_slope * frame_hyper - frame_pooled_origin), frame_least))
    ./ frame_pooled_curve;
  vector[frame_n_pooled] frame_log_share
    = -log1p_exp(2 * (frame_pooled_knee - frame_hyper[frame_pooled_scale])) / 2;
  frame_x[frame_pooled_at]
    = frame_location + exp(frame_log_share) .* (frame_x[frame_pooled_at] - frame_location);
  target += sum(frame_log_share);
}
target += frame_bent[frame_n_hyper + 1] + dot_product(frame_log_slope, frame_followed);
target += sum(log1p(frame_tail_rate .* frame_squeeze));
if (frame_n_bounded > 0) {
  vector[frame_n_bounded] frame_free = frame_free_centre + frame_x[frame_bounded];
  target += frame_bound_log_slope(frame_free, frame_n_open);
  vector[frame_n_bounded] frame_kept = fmax(frame_free, frame_floor);
  target += dot_product(frame_floor_slope, frame_free - frame_kept);
  frame_x[(frame_size + frame_n_spare - frame_n_bounded + 1) : (frame_size + frame_n_spare)]
    = frame_bound(frame_kept, frame_start, frame_width, frame_n_open);
}
"""
CONVERT = {"vector": "{}", "row_vector": "({})'", "real": "to_array_1d({})"}
CONSTRAINED = re.compile(r"\b(real|vector|row_vector|matrix)\s*<[^;{}]*?>(?=\s*[\w\[])")


def split_parameters(program: Program) -> tuple[list[Declaration], list[Declaration]]:
    """The parameters that a map can carry, and those that stay as Stan declares them."""
    declared = program.declared("parameters")

    def plain(own: Declaration) -> bool:
        words = set(re.findall(r"\w+", own.constraint))
        flat = own.n_array_dims <= (own.type == "real")
        simple = own.type in ("real", "vector", "row_vector", "matrix")
        return simple and flat and not words & {"offset", "multiplier", *declared}

    carried = [own for own in declared.values() if plain(own)]
    return carried, [own for own in declared.values() if own not in carried]


def framed_program(program: Program) -> Program:
    """The same density over ``frame_raw`` and any parameters that the map cannot carry."""
    carried, others = split_parameters(program)
    lines, start = [], "1"
    for index, own in enumerate(carried):
        size = " * ".join(f"({size})" for size in own.sizes) or "1"
        run = f"min(frame_from_{index}, frame_n_all), {size}"
        value = f"segment(frame_centre, {run}) + frame_x[segment(frame_at, {run})]"
        if not own.sizes:
            value = f"frame_centre[frame_from_{index}] + frame_x[frame_at[frame_from_{index}]]"
        elif own.type == "matrix":
            value = f"to_matrix({value}, {own.sizes[0]}, {own.sizes[1]})"
        else:
            value = CONVERT[own.type].format(value)
        lines.append((f"int frame_from_{index} = {start};", f"{own.text} = {value};"))
        start = f"frame_from_{index} + {size}"
    blocks = program.blocks
    local = "\n".join([*(line for _, line in lines), blocks.get("transformed parameters", "")])
    local = re.sub(r"\bjacobian\s*\+=", "target +=", CONSTRAINED.sub(r"\1 ", local))
    local = re.sub(r"\b(simplex|ordered|positive_ordered|unit_vector)\[", "vector[", local)
    functions = (shipped("stan") / "functions/frame.stan").read_text(encoding="utf-8")
    parts = {
        "functions": blocks.get("functions", "") + functions,
        "data": f"{blocks.get('data', '')}\nint {', '.join(_sizes())};{DATA}",
        "transformed data": "\n".join([blocks.get("transformed data", ""), *(a for a, _ in lines)]),
        "parameters": "vector[frame_size] frame_raw;" + "".join(f"\n{o.text};" for o in others),
        "model": f"{UNPACK}{local}\n{blocks.get('model', '')}",
    }
    return from_blocks(parts, program.name)


def carried_coordinates(density: Density) -> np.ndarray:
    """Whether each unconstrained coordinate belongs to a parameter that a map can carry."""
    carried = np.zeros(density.size, bool)
    for own in split_parameters(density.program)[0]:
        carried[density.coordinates.get(own.name, slice(0))] = True
    return carried


def frame_data(density: Density, transport: Transport, hints: Hints) -> dict[str, Any]:
    """The map as Stan data. Coordinates outside it stay at their start.

    ``frame_x`` holds the displacements, a 0, and the bounded values. Each
    element of a parameter is its ``frame_centre`` plus the entry that ``frame_at`` names.
    """
    order, carried = transport.structure.order, carried_coordinates(density)
    zero = len(order) + 1
    centre, at = hints.start.copy(), np.full(density.size, zero)
    centre[order], at[order] = transport.centre, np.arange(len(order)) + 1
    centre, at = centre[carried], at[carried]
    bounds, tail = carried_bounds(density), hints.tail[carried]
    bounded = np.r_[np.flatnonzero(bounds.is_open), np.flatnonzero(bounds.is_closed)]
    data = _map_data(transport) | {"bounded": at[bounded], "free_centre": centre[bounded]}
    data |= {"n_open": bounds.is_open.sum(), "n_spare": 1 + len(bounded)}
    data |= {"start": bounds.start[bounded], "width": bounds.width[bounded]}
    data |= {"floor": np.where(tail > 0, FLOOR, -1e300)[bounded], "floor_slope": tail[bounded] - 1}
    centre[bounded], at[bounded] = 0, zero + 1 + np.arange(len(bounded))
    data = {f"frame_{name}": own for name, own in (data | {"centre": centre, "at": at}).items()}
    return data | {size: data[name].shape[axis] for size, (name, axis) in _sizes().items()}


def _sizes() -> dict[str, tuple[str, int]]:
    """For each size in DATA: an array that has it, and on which axis."""
    declared = Program(f"data {{{DATA}}}").declared("data").values()
    return {s: (d.name, i) for d in declared for i, s in enumerate(d.sizes) if s.isidentifier()}


def _map_data(transport: Transport) -> dict[str, Any]:
    """Stan counts from 1, and has the pooled coordinates as changes from the centre."""
    slopes, centre, k = transport.slopes, transport.centre, len(transport.root)
    own, shared, steps = transport.pooling, transport.shared, transport.steps
    own = replace(own, knee=own.knee - centre[own.scale], level=own.level - centre[own.at])
    own = replace(own, origin=own.origin - own.slope @ centre[:k])
    data = {n: getattr(transport, n) for n in ("root", "tail", "tail_rate", "power", "scaling")}
    for kind, part in ("kink", transport.kinks), ("axis", transport.funnels), ("pooled", own):
        data |= {f"{kind}_{n}": v + (n in ("at", "scale")) for n, v in vars(part).items()}
    shape = np.array([(s.rows.start + 1, *s.weights.shape) for s in steps], int).reshape(-1, 3)
    sizes = np.c_[shape[:, 1] * shape[:, 2], shape[:, 2]]
    data |= {"shared_axes": shared.axes, "shared_along": shared.along, "least": RELATIVE_ERROR}
    data |= {"shared_share": shared.own.share, "shared_mean": shared.own.mean}
    data |= {"shared_scale": shared.scale + 1, "block": transport.block_of + 1}
    widening = np.flatnonzero(np.abs(slopes).max(axis=0, initial=0) > FINITE_STEP**2)
    data |= {"slopes": np.r_[slopes, np.zeros((1, k))][:, widening], "widening": widening + 1}
    data |= {"log_slope": transport.block_sizes @ slopes * np.isin(np.arange(k), widening)}
    return data | {
        "log_spread": np.r_[transport.log_spread, 0],
        "shape": np.c_[shape, sizes.cumsum(axis=0) - sizes + 1],
        "weights": np.concatenate([[], *(s.weights.ravel("F") for s in steps)]),
        "inputs": np.concatenate([[], *(s.inputs + 1 for s in steps)]).astype(int),
    }


def carried_bounds(density: Density) -> Bounds:
    """Those of the coordinates that a map can carry."""
    carried, names = carried_coordinates(density), split_parameters(density.program)[0]

    def constrained(q: float) -> np.ndarray:
        values = density.constrain(np.where(carried, q, 0.5))
        return np.concatenate([values[own.name].ravel("F") for own in names if own.name in values])

    return Bounds.probed(constrained)
