"""The nested Laplace fit against quadrature, and what its diagnostic rejects."""

import numpy as np
import pytest
from scipy import stats

from npistan._engine.laplace.approximation import MAX_ERROR, Approximation
from npistan._engine.preconditioning.preconditioner import Preconditioner
from npistan._engine.preconditioning.structure import Hints
from npistan._engine.stan.density import Density
from npistan._engine.stan.program import Program
from npistan._errors import NpistanError
from npistan._study.sections import Sampler

N = 60
Y = np.random.default_rng(0).normal(0, 1, N)
Y += 0.1 - Y.mean()


def approximation(
    parameters, model, start, last=N, power=0, process=0, judged=(), locations=(), **settings
):
    """``x`` has one group for each element, and follows the given parameters."""
    source = f"""data {{ vector[{N}] y; }}
    parameters {{ {parameters} vector[{N}] x; }} model {{ {model} }}"""
    density = Density(Program(source), {"y": Y})
    hints = Hints.of(np.r_[start, np.zeros(N)])
    hints.group[len(start) :] = np.arange(N) % last
    hints.part[len(start) :], hints.power[0] = process, power
    hints.location[list(locations)] = True
    return Approximation(density, hints, Sampler(**settings), judged)


@pytest.mark.parametrize(
    ("bound", "statement", "prior"),
    [
        ("", "double_exponential(0, 0.08)", stats.laplace(0, 0.08)),
        ("", "student_t(4, 0, 0.1)", stats.t(4, 0, 0.1)),
        ("<lower=0>", "gamma(3, 20)", stats.gamma(3, 0, 1 / 20)),
        ("<lower=0>", "lognormal(-2, 0.5)", stats.lognorm(0.5, 0, np.exp(-2))),
    ],
)
def test_an_effect_keeps_its_prior_and_a_scale_is_integrated_over(bound, statement, prior):
    fit = approximation(
        f"real{bound} effect; real<lower=0> sd;",
        f"effect ~ {statement}; sd ~ normal(0, 1); x ~ normal(effect, sd); y ~ normal(x, 0.3);",
        [-2 if bound else 0.1, 0],
        power=bool(bound),  # as for a model's bounded effects
    )
    points = fit.draw(1500)[0].reshape(-1, N + 2)
    effect, sd = np.linspace(-0.8, 1, 1800)[:, None], np.linspace(0.4, 1.8, 400)
    spread = np.hypot(sd, 0.3)
    misfit = N * ((effect - Y.mean()) ** 2 + Y.var()) / spread**2
    mass = prior.pdf(effect) * np.exp(-(sd**2 + misfit) / 2) / spread**N
    drawn = (np.exp(points[:, 0]) if bound else points[:, 0], np.exp(points[:, 1]))
    for own, grid, weights in zip(
        drawn, (effect[:, 0], sd), (mass.sum(1), mass.sum(0)), strict=True
    ):
        levels = [0.025, 0.25, 0.5, 0.75, 0.975]
        exact = np.interp(levels, weights.cumsum() / weights.sum(), grid)
        np.testing.assert_allclose(np.quantile(own, levels), exact, atol=0.04 * np.ptp(exact))
    assert fit.error(["effect"]) < MAX_ERROR
    np.testing.assert_allclose(points[:, 2:].mean(axis=0), 0.91 * Y, atol=0.08)
    assert points[:, 2:].std(axis=0).mean() == pytest.approx(0.285, rel=0.05)


def test_an_effect_that_acts_through_far_from_normal_blocks_is_rejected():
    model = "a ~ std_normal(); x ~ std_normal(); y ~ normal(a + x + sin(3 * x), 0.3);"
    fit = approximation("real a;", model, [0.0])
    assert fit.error(["a"]) > MAX_ERROR
    assert fit.error(["x"]) == fit.error(["a", "absent"]) and np.isnan(fit.errors[1:]).all()


def beside_a_path(above=5, below=20, seen=0.2, noise=0.3):
    """The fit of an effect with a Laplace prior, and its exact mean and sd."""
    fit = approximation(
        "real a; real<lower=0> sd;",
        f"target += -fmax({above} * a, -{below} * a); {seen} ~ normal(a, {noise});"
        "sd ~ lognormal(0, 0.1); x ~ normal(0, sd); y ~ normal(x, 0.3);",
        [0.1, 0],
        last=5,
        process=1,
    )
    a = np.linspace(-1, 4, 5000)
    mass = np.exp(-np.maximum(above * a, -below * a) - ((a - seen) / noise) ** 2 / 2)
    mean = np.average(a, weights=mass)
    return fit, mean, np.sqrt(np.average((a - mean) ** 2, weights=mass))


@pytest.mark.parametrize(
    "case",
    [(5, 20, 0.2, 0.3), (2, 40, -0.2, 0.6), (5, 20, 0, 5), (5, 20, 0, 0.03), (5, 20, 0.5, 0.05)],
)
def test_beside_a_process_an_effect_keeps_the_kink_of_its_prior(case):
    fit, mean, sd = beside_a_path(*case)
    drawn = fit.draw(1000)[0][..., 0]
    assert fit.error(["a"]) < MAX_ERROR
    assert drawn.mean() == pytest.approx(mean, abs=0.25 * sd)
    assert drawn.std() == pytest.approx(sd, rel=0.2)


def test_a_map_that_is_pulled_far_from_its_marginal_mode_follows(monkeypatch):
    def error():
        """The log of a gamma variable has its mean far below its mode."""
        model = "target += 0.6 * a - exp(3 * a); sd ~ lognormal(0, 0.1); x ~ normal(0, sd);"
        own = approximation("real a; real<lower=0> sd;", model, [0.1, 0], last=5, process=1)
        return own.error(["a"])

    assert error() < MAX_ERROR
    monkeypatch.setattr("npistan._engine.laplace.approximation.MAX_ROUNDS", 1)
    assert error() > MAX_ERROR


@pytest.mark.parametrize(("overstated", "passes"), [(3.5, True), (30, False)])
def test_newton_steps_that_overshoot_are_corrected_by_the_secant(monkeypatch, overstated, passes):
    """The mean lies a third of an sd from the first centre, but each step says several times so."""
    usual, centres = Approximation._normal_pass, []

    def overshooting(self, own):
        transport, _, root = usual(self, own)
        centres.append(transport.centre[:2])
        mean = centres[0] + np.linalg.norm(root, axis=1) * [1 / 3, 0]
        return transport, overstated * (mean - centres[-1]), root

    monkeypatch.setattr(Approximation, "_normal_pass", overshooting)
    assert (beside_a_path()[0].error(["a"]) < MAX_ERROR) == passes
    assert len(centres) <= 2


def test_an_effect_is_not_narrowed_by_a_share_that_multiplies_it():
    """``part`` is free to follow the product, so ``a`` has its prior."""
    model = "a ~ normal(0.1, 0.15); share ~ normal(0, 0.5); part ~ normal(share * a, 0.04);"
    model += "sd ~ lognormal(0, 0.1); x ~ normal(0, sd); y ~ normal(x, 0.3);"
    declared = "real a, share, part; real<lower=0> sd;"
    fit = approximation(declared, model, [0.1, 0, 0, 0], last=5, process=1, locations=[1, 2])
    assert fit.draw(1000)[0][..., 0].std() == pytest.approx(0.15, rel=0.2)


def test_a_marginal_mode_that_is_not_reached_fails_and_is_named(monkeypatch):
    monkeypatch.setattr("npistan._engine.preconditioning.marginal_mode.MAX_HESSIANS", 1)
    fit = beside_a_path()[0]
    assert fit.error(["a"]) == np.inf and "scales did not settle" in fit.problem
    assert np.isfinite(fit.draw(5)[0]).all()


def test_a_posterior_far_wider_than_the_first_guess_is_found():
    fit = approximation("real a;", "a ~ normal(0, 3); x ~ normal(a, 1);", [0.0])
    assert fit.draw(500)[0][..., 0].std() == pytest.approx(3, rel=0.1)
    assert fit.error(["a"]) < MAX_ERROR


def test_a_pass_that_goes_astray_leaves_one_that_found_the_effects_in_place(monkeypatch):
    def astray(*_):
        raise ArithmeticError("astray")

    monkeypatch.setattr(Preconditioner, "move_to", astray)
    model = "a ~ normal(1, 0.1); b ~ normal(0, 30); x ~ std_normal();"
    fit = approximation("real a, b;", model, [1.0, 0.0], judged=["a"])
    assert fit.draw(500)[0][..., 0].std() == pytest.approx(0.1, rel=0.1)
    assert fit.error(["a"]) < 0.1 < fit.error(["b"])
    with pytest.raises(NpistanError, match="astray"):
        approximation("real a, b;", model, [1.0, 0.0], judged=["b"])


def test_a_result_far_outside_the_probes_counts_against_what_is_correlated_with_it(monkeypatch):
    def errors(model):
        return approximation("real a, b;", f"{model} x ~ std_normal();", [0.0, 0.0]).errors[:2]

    def with_b_astray(self):
        unexplained, shift, widening, mean = nested_pass(self)
        return unexplained, shift + np.array([0, 5]), widening, mean

    nested_pass = Approximation._nested_pass
    monkeypatch.setattr(Approximation, "_nested_pass", with_b_astray)
    apart = errors("b ~ normal(0, 0.1); a ~ normal(0, 0.1);")
    assert apart[0] < MAX_ERROR < apart[1]
    assert errors("b ~ normal(0, 0.1); a ~ normal(b / 2, 0.1);")[0] > MAX_ERROR


def test_it_is_seeded_draws_like_chains_and_takes_any_declaration(caplog):
    caplog.set_level("INFO", "npistan")
    own = "simplex[3] s;", "s ~ dirichlet([60, 30, 10]'); x ~ normal(s[1], 1);", [0, 0]
    fits = [approximation(*own, chains=3, seed=seed) for seed in (1, 1, 2)]
    (points, found), (again, _), (other, _) = (fit.draw(200) for fit in fits)
    assert points.shape == (3, 200, N + 2) and found["diverging"].shape == (3, 200)
    assert (points == again).all() and (points != other).all()
    assert (fits[0].draw(200)[0] != points).all()
    assert points[..., 2:].mean() == pytest.approx(0.6, abs=0.02)
    assert caplog.messages == [f"Approximating the posterior of {N + 2} parameters"] * 3


def test_without_hyperparameters_it_is_the_blocks_own_normal():
    fit = approximation("", "x ~ normal(y, 2);", [], last=5)
    gaps = fit.draw(100)[0] - Y
    assert (gaps.mean(), gaps.std()) == pytest.approx((0, 2), abs=0.05) and fit.error(["x"]) == 0


def test_a_model_that_cannot_be_approximated_is_refused():
    with pytest.raises(NpistanError, match=r"more than 300 hyperparameters.*without --approximate"):
        approximation("vector[400] a;", "a ~ std_normal(); x ~ std_normal();", np.zeros(400))
