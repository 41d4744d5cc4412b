"""Users' own Stan files."""

import re

import numpy as np
import pytest

import npistan
from npistan._engine.stan.program import Program
from tests.support import QUICK, command, prepared, small_panel, small_study


def edited(folder, data="", parameters="", model="", replace=("", "")):
    path = npistan.new_model(folder / "mine")
    text = path.read_text().replace(*replace)
    for anchor, lines in {"data": data, "parameters": parameters, "priors": model}.items():
        text = re.sub(rf"(stages|shared)/{anchor}.stan\n", rf"\g<0>{lines}\n", text)
    path.write_text(text)
    return path


def test_a_misspelt_variable_to_store_is_named(tmp_path):
    path = edited(tmp_path, parameters='real extra; //: stored = "infection"')
    with pytest.raises(npistan.NpistanError, match=r"store for extra.*Did you mean 'infections'"):
        prepared(small_panel(), model=path)


def test_terms_that_depend_on_each_other_are_named(tmp_path):
    path = npistan.new_model(tmp_path / "mine", "general")
    path.write_text('//! terms.drift = { unless = ["swings"] }\n' + path.read_text())
    with pytest.raises(npistan.NpistanError, match="depend on each other in a circle"):
        prepared(small_panel(), model=path)


def test_new_model_copies_and_never_overwrites(tmp_path):
    assert command("new-model", "mine", "--from", "renewal-deaths", cwd=tmp_path).returncode == 0
    copy, named = (
        prepared(small_panel(), model=m) for m in (tmp_path / "mine.stan", "renewal-deaths")
    )
    assert (
        copy.density.gradient(named.hints.start)[0] == named.density.gradient(named.hints.start)[0]
    )
    with pytest.raises(npistan.NpistanError, match="already exists"):
        npistan.new_model(tmp_path / "mine")


def test_new_parameters_are_labelled_and_extra_data_arrive(tmp_path):
    path = edited(
        tmp_path,
        data="real centre; vector[n_regions] population; matrix[n_regions, n_days] tested;",
        parameters="matrix<upper=9>[n_regions, n_npis] b; array[2] real c; row_vector[n_npis] d;",
        model="to_vector(b) ~ normal(centre, 0.01); c ~ normal(population[1] / 1e6, 0.01);"
        "d ~ normal(max(tested), 0.01);",
    )
    with pytest.raises(npistan.NpistanError, match=r"needs centre.*extra\.centre"):
        npistan.fit(small_study(), model=path, **QUICK)
    fit = npistan.fit(small_study(), model=path, extra={"centre": 4}, **QUICK)
    assert (
        fit.posterior["b"].dims == ("chain", "draw", "region", "npi") and fit.tree.attrs["framed"]
    )
    means = [float(fit.posterior[name].mean()) for name in "bcd"]
    np.testing.assert_allclose(means, [4, 3, 0.6], atol=0.02)
    fit.save(tmp_path / "fit.nc")
    path.unlink()
    assert npistan.load(tmp_path).trajectories(2)["R"].notnull().all()


def test_a_parameter_that_no_frame_can_carry_is_sampled_beside_it(tmp_path):
    path = edited(tmp_path, parameters="simplex[3] s;", model="s ~ dirichlet([60, 30, 10]');")
    fit = npistan.fit(small_study(), model=path, outcomes=["cases"], chains=2, draws=40, warmup=40)
    assert any("how the model declares s" in note for note in fit.notes)
    np.testing.assert_allclose(
        fit.posterior["s"].mean(("chain", "draw")), [0.6, 0.3, 0.1], atol=0.04
    )


def test_without_a_frame_the_fit_goes_on_and_says_so(tmp_path, caplog):
    path = edited(tmp_path, parameters="vector[400] many;", model="many ~ std_normal();")
    fit = npistan.fit(small_study(), model=path, max_depth=3, **QUICK)
    assert not fit.tree.attrs["framed"] and "could not be worked out in advance" in caplog.text
    assert any("in advance" in note for note in fit.notes) and fit.posterior["alpha"].std() > 0


def test_the_frame_does_not_change_the_posterior():
    same = {
        "model": "no-noise",
        "outcomes": ["cases"],
        "priors": {"r0_sd": 0.5},
        "chains": 2,
        "max_rhat": 1.02,
    }
    framed, plain = (
        npistan.fit(small_study(), frame=frame, **same).effects() for frame in (True, False)
    )
    np.testing.assert_allclose((framed["mean"] - plain["mean"]) / plain["sd"], 0, atol=0.2)
    np.testing.assert_allclose(framed["sd"], plain["sd"], rtol=0.15)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("active, alpha", "active, alpah", "alpah"),
        ("noise ~ normal(0, noise_sd);", "noise ~ normal(0, noise_sd;", "Syntax"),
        ("counts/delayed.stan", "counts/delayd.stan", "delayd"),
    ],
)
def test_an_error_points_at_the_users_line(tmp_path, old, new, message):
    path = edited(tmp_path, replace=(old, new))
    line = next(n for n, text in enumerate(path.read_text().splitlines(), 1) if new in text)
    with pytest.raises(npistan.NpistanError, match=rf"mine\.stan, line {line}\b") as caught:
        npistan.fit(small_study(), model=path)
    assert message in str(caught.value)


def test_a_model_without_alpha_is_refused_before_sampling(tmp_path):
    with pytest.raises(npistan.NpistanError, match=r"vector\[n_npis\] alpha"):
        npistan.fit(small_study(), model=edited(tmp_path, replace=(" alpha", " beta")))


def test_a_model_that_rejects_every_point_is_explained(tmp_path):
    path = edited(tmp_path, model='if (gi_mean > 0) reject("never this");')
    with pytest.raises(npistan.NpistanError, match=r"(?s)mine.*never this"):
        npistan.fit(small_study(), model=path, **QUICK)


def test_declarations_are_found_among_comments_and_statements():
    program = Program("""
        data { int<lower=0> n, m; /* real hidden; } */ array[n, {1, 2}[1]] vector<lower=(0)>[m] x; }
        transformed parameters { real a = f(1, 2); // real b;
          for (i in 1:2) { real c; } print("{;"); matrix[n, max(n, m)] d; }
    """)
    assert {k: v.sizes for k, v in program.declared("data", "transformed parameters").items()} == {
        **dict.fromkeys(["n", "m", "a"], ()),
        "x": ("n", "{1, 2}[1]", "m"),
        "d": ("n", "max(n, m)"),
    }
