"""Stan's log densities against the NumPy reference, with and without the frame."""

import dataclasses

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from npistan import delays, priors
from npistan._engine.preconditioning.framed import frame_data, framed_program
from npistan._engine.preconditioning.placement import precondition
from npistan._engine.stan.density import Density
from npistan._panel.panel import changed
from tests.engine.jacobian import log_slope
from tests.models.reference import Reference
from tests.support import PUBLISHED_FILES, prepared, small_panel

NOISY = ["default", "noisy-r", "autocorrelated-noise", "renewal", "random-walk"]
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


def reference_of(model):
    setup = model.setup
    family, early = setup.model.header.family, setup.model.header.early_nodes
    return Reference(setup.study, setup.panel, family, model.grid.lead, early)


def reference_density(model, q):
    """In unconstrained coordinates: the slopes of Stan's bounds are found by differences."""
    density = model.density
    flat = [
        np.concatenate([v.ravel() for v in density.constrain(q + h).values()])
        for h in (1e-3, -1e-3)
    ]
    return reference_of(model).log_density(density.outputs(q)) + np.log(flat[0] - flat[1]).sum()


def frame_of(model):
    hints, rng = model.hints, np.random.default_rng(0)
    with np.errstate(all="ignore"), threadpool_limits(1):
        return precondition(model.density.gradient, hints, ~hints.fixed, rng).finished()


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
        stan = np.array([wrapped.gradient(own)[0] for own in raw.T]) - log_slope(frame, raw)
    reference = np.array([reference_density(model, q) for q in points])
    assert np.ptp(stan) > 0.1
    assert np.ptp(stan - reference) < 1e-4 + 1e-9 * np.abs(stan).max()


@pytest.mark.parametrize("framed", [False, True], ids=["plain", "framed"])
@pytest.mark.parametrize("settings", SETTINGS)
@pytest.mark.parametrize("model", PUBLISHED_FILES)
def test_every_model_matches_numpy(model, settings, framed, capfd):
    panel = small_panel(weekly="weekly" in settings)
    assert_matches_reference(prepared(panel, model=model, **SETTINGS[settings]), framed)
    assert "interpreter" not in "".join(capfd.readouterr())  # the embedded engine's slow path


@pytest.mark.parametrize(
    "model", ["cases-only", "deaths-only", "renewal-deaths", "renewal-deaths-no-noise"]
)
def test_models_of_one_outcome_match_numpy(model):
    one = prepared(small_panel(), model=model)
    assert one.setup.panel.outcomes == ["cases" if "cases" in model else "deaths"]
    assert_matches_reference(one, framed=False)


@pytest.mark.parametrize("quiet_days", [(0, 0), (4, 3), (25, 0), (2, 30)])
def test_noisy_r_with_counts_that_start_late_matches_numpy(quiet_days):
    """Early days end before, among or after the noisy ones; the first region has none."""
    counts = small_panel().counts.copy()
    counts[1, 1, :35] = counts[1, 2, :22] = np.nan
    options, own = {"lead_in": 0, "quiet_days": quiet_days}, {"noise_sd": priors.HalfNormal(sd=1)}
    model = prepared(
        changed(small_panel(), counts=counts), model="noisy-r", options=options, priors=own
    )
    assert model.hints.loose.any() == (quiet_days[0] < 25)
    assert_matches_reference(model, framed=True)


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
        ("brauner", "noisy-r", True),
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


@pytest.mark.parametrize(
    "changes",
    [
        {"model": "flaxman", "options": {"regional_npis": ["lockdown"]}},
        {"model": "noisy-r", "outcomes": ["cases"]},
        {"model": "different-effects", "priors": {"effect_sd": priors.HalfNormal(sd=0.1)}},
    ],
    ids=["long tails", "powers and drift", "learned spread"],
)
def test_the_frames_log_slope_is_its_jacobian(changes):
    model = prepared(small_panel(), **changes)
    frame, rng = frame_of(model), np.random.default_rng(2)
    assert frame.tail.any() and np.abs(frame.slopes).max() > 0.01
    gaps = []
    for raw in 0.5 * rng.normal(size=(3, len(frame.centre), 1)):
        nudges = 1e-5 * np.eye(len(raw))
        jacobian = (frame.points(raw + nudges) - frame.points(raw - nudges)) / 2e-5
        gaps.append(np.linalg.slogdet(jacobian)[1] - log_slope(frame, raw)[0])
    assert np.ptp(gaps) < 1e-5


@pytest.mark.parametrize(
    "options", [{"lead_in": 0, "quiet_days": (3, 2)}, {"lead_in": 40}], ids=["quiet", "lead-in"]
)
@pytest.mark.parametrize("family", NOISY)
def test_the_references_slope_from_nodes_to_noise_is_the_true_jacobian(family, options):
    model = prepared(small_panel(regions=["a"]), model=family, outcomes=["deaths"], options=options)
    density, at = model.density, model.density.coordinates["latent"]
    q = model.hints.start + np.random.default_rng(0).normal(0, 0.1, density.size)

    def innovations(point):
        values = density.outputs(point)
        return np.r_[values["log_seed"], values["noise"]]

    jacobian = [(innovations(q + h) - innovations(q - h)) / 2e-6 for h in 1e-6 * np.eye(len(q))[at]]
    wanted = reference_of(model).log_slope(density.outputs(q), 0, model.grid.node_days)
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


@pytest.mark.parametrize(
    ("prior", "has_tail"),
    [
        (priors.HalfNormal(sd=0.1), True),
        (priors.StudentT(df=3, scale=0.04), True),
        (priors.Exponential(rate=10), True),
        (priors.Uniform(lower=0, upper=1), True),
        (priors.Uniform(lower=0.01, upper=1), False),
        (priors.Gamma(shape=2, rate=20), False),
        (priors.LogNormal(mean=0.1, sd=0.1), False),
    ],
    ids=repr,
)
def test_a_learned_spread_is_given_a_tail_only_with_its_true_slope(prior, has_tail):
    model = prepared(small_panel(), model="different-effects", priors={"effect_sd": prior})
    at, q = model.density.coordinates["effect_sd"], model.hints.start.copy()
    q[at] = -20
    assert model.hints.tail[at].any() == has_tail
    if has_tail:
        np.testing.assert_allclose(model.density.gradient(q)[1][at], model.hints.tail[at], 1e-4)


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
