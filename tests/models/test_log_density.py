"""Stan's log densities against the NumPy reference, with and without the frame."""

import dataclasses

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from npistan import delays, priors
from npistan._engine.density import Density
from npistan._engine.framed import frame_data, framed_program
from npistan._engine.framing import Framing
from npistan._engine.structure import Structure
from npistan._panel.panel import changed
from tests.models.reference import Reference
from tests.support import FILES, prepared, small_panel

FIXED_DELAYS = {
    "cases": [0.1, 0.2, 0.4, 0.3],
    "deaths": delays.Sum(
        parts=[delays.Gamma(mean=5, sd=3), delays.LogNormal(log_mean=2, log_sd=0.4)]
    ),
}
SETTINGS = {
    "defaults": {},
    "published quirks": {
        "options": {
            "lead_in": 0,
            "quiet_days": (6, 4),
            "generation_shift": 1,
            "dispersion": "shared",
        },
        "priors": {
            "alpha": priors.Normal(mean=0, sd=0.2),
            "r0": priors.Pooled(log=True),
            "r0_mean": priors.StudentT(df=10, location=0.8, scale=0.2),
            "noise_sd": priors.StudentT(df=3, scale=0.15),
            "effect_sd": priors.HalfNormal(sd=0.1),
        },
    },
    "weekly, weekdays and fixed delays": {
        "options": {"weekday": True, "reporting_rates": {"cases": "tested"}, "dispersion": "group"},
        "priors": {"alpha": priors.SharedGamma(), "r0": priors.LogNormal(mean=2, sd=0.5)},
        "generation_interval": delays.Gamma(mean=4, sd=2, days=15),
        "delays": FIXED_DELAYS,
    },
}


def reference_density(model, q):
    """In unconstrained coordinates: the slopes of Stan's bounds are found by differences."""
    setup, density = model.setup, model.density
    flat = [
        np.concatenate([v.ravel() for v in density.constrain(q + h).values()])
        for h in (1e-3, -1e-3)
    ]
    reference = Reference(setup.study, setup.panel, setup.model.header.family, model.grid.lead)
    return reference.log_density(density.outputs(q)) + np.log(flat[0] - flat[1]).sum()


def frame_of(model):
    hints = model.hints
    structure = Structure.of(hints, ~hints.fixed)

    def gradient(x):
        q = hints.start.copy()
        q[structure.order] = x
        value, slope = model.density.gradient(q)
        return value, slope[structure.order]

    with np.errstate(all="ignore"), threadpool_limits(1):
        return Framing(gradient, structure, hints, np.random.default_rng(0)).finished()


def assert_matches_reference(model, framed):
    """Stan drops constants, so the two must differ by the same amount at points far apart."""
    rng, hints = np.random.default_rng(1), model.hints
    points = hints.start + ~hints.fixed * rng.normal(0, 0.03, (3, model.density.size))
    stan = np.array([model.density.gradient(q)[0] for q in points])
    if framed:
        frame = frame_of(model)
        data = {**model.density.data, **frame_data(model.density, frame, hints)}
        wrapped = Density(framed_program(model.density.program), data)
        raw = 0.7 * rng.normal(size=(wrapped.size, 3))
        points[:, frame.structure.order] = frame.points(raw).T
        stan = np.array([wrapped.gradient(own)[0] for own in raw.T]) - frame.log_slope(raw)
    reference = np.array([reference_density(model, q) for q in points])
    assert np.ptp(stan) > 0.1
    assert np.ptp(stan - reference) < 1e-4 + 1e-9 * np.abs(stan).max()


@pytest.mark.parametrize("framed", [False, True], ids=["plain", "framed"])
@pytest.mark.parametrize("settings", SETTINGS)
@pytest.mark.parametrize("model", FILES)
def test_every_model_matches_numpy(model, settings, framed, capfd):
    panel = small_panel(weekly="weekly" in settings)
    assert_matches_reference(prepared(panel, model=model, **SETTINGS[settings]), framed)
    assert "interpreter" not in capfd.readouterr().err  # the embedded engine's slow path


@pytest.mark.parametrize(
    "model", ["cases-only", "deaths-only", "renewal-deaths", "renewal-deaths-no-noise"]
)
def test_models_of_one_outcome_match_numpy(model):
    one = prepared(small_panel(), model=model)
    assert one.setup.panel.outcomes == ["cases" if "cases" in model else "deaths"]
    assert_matches_reference(one, framed=False)


@pytest.mark.parametrize("outcome", ["cases", "deaths"])
def test_random_walk_of_one_outcome_and_another_period(outcome):
    changes = {"outcomes": [outcome], "options": {"walk_period": 5}}
    assert_matches_reference(prepared(small_panel(), model="random-walk", **changes), framed=True)


@pytest.mark.parametrize(
    ("study", "model", "framed"),
    [
        ("brauner", "default", False),
        ("brauner", "default", True),
        ("brauner", "renewal", False),
        ("brauner", "autocorrelated-noise", False),
        ("brauner-science", None, False),
        ("sharma-arxiv", "renewal-deaths-no-noise", False),
        ("flaxman", None, True),
        ("second-wave", None, False),
    ],
)
def test_named_studies_match_numpy(real_data, study, model, framed):
    assert_matches_reference(prepared(study, model=model), framed)


def test_a_long_series_has_a_banded_frame_that_is_still_exact():
    panel = small_panel(regions=["a"], n_days=300)
    counts = np.where(
        np.isnan(panel.counts), np.nan, np.random.default_rng(0).poisson(50, panel.counts.shape)
    )
    model = prepared(changed(panel, counts=counts), model="cases-only")
    assert max(len(step.inputs) for step in frame_of(model).steps) < 110
    assert_matches_reference(model, framed=True)


def test_the_frames_log_slope_is_its_jacobian():
    model = prepared(small_panel(), model="flaxman", options={"regional_npis": ["lockdown"]})
    frame, rng = frame_of(model), np.random.default_rng(2)
    assert frame.tail.any() and np.abs(frame.slopes).max() > 0.01
    gaps = []
    for raw in 0.5 * rng.normal(size=(3, len(frame.centre), 1)):
        nudges = 1e-5 * np.eye(len(raw))
        jacobian = (frame.points(raw + nudges) - frame.points(raw - nudges)) / 2e-5
        gaps.append(np.linalg.slogdet(jacobian)[1] - frame.log_slope(raw)[0])
    assert np.ptp(gaps) < 1e-5


@pytest.mark.parametrize(
    "family", ["default", "noisy-r", "autocorrelated-noise", "renewal", "random-walk"]
)
def test_the_references_slope_from_nodes_to_noise_is_the_true_jacobian(family):
    options = {"lead_in": 0, "quiet_days": (3, 2)}
    model = prepared(small_panel(regions=["a"]), model=family, outcomes=["deaths"], options=options)
    density, at = model.density, model.density.coordinates["latent"]
    q = model.hints.start + np.random.default_rng(0).normal(0, 0.1, density.size)

    def innovations(point):
        values = density.outputs(point)
        return np.r_[values["log_seed"], values["noise"]]

    jacobian = [(innovations(q + h) - innovations(q - h)) / 2e-6 for h in 1e-6 * np.eye(len(q))[at]]
    reference = Reference(model.setup.study, model.setup.panel, family, 0)
    wanted = reference.log_slope(density.outputs(q), range(len(jacobian) - 1))
    assert np.linalg.slogdet(jacobian)[1] == pytest.approx(wanted, abs=1e-5)


def test_a_long_tail_keeps_its_density_where_the_effect_rounds_to_its_bound():
    model = prepared(small_panel(), model="flaxman")
    frame, at = frame_of(model), model.density.coordinates["alpha"].start
    values = []
    for depth in (-15, -60, -105):
        moved = dataclasses.replace(
            frame, centre=np.where(frame.structure.order == at, depth, frame.centre)
        )
        data = {**model.density.data, **frame_data(model.density, moved, model.hints)}
        values.append(
            Density(framed_program(model.density.program), data).gradient(0 * frame.centre)[0]
        )
    np.testing.assert_allclose(np.diff(values), -45 / 2, atol=1e-2)  # the prior's shape is 1/2


def test_a_masked_count_has_no_say():
    panel, changes = small_panel(), {"preprocess": {"skip_last": {"cases": 5}}}
    other = panel.counts.copy()
    other[0, :, -5:] += 1000
    first, second = prepared(panel, **changes), prepared(changed(panel, counts=other), **changes)
    np.testing.assert_array_equal(first.hints.start, second.hints.start)
    assert (
        first.density.gradient(first.hints.start)[0]
        == second.density.gradient(first.hints.start)[0]
    )
