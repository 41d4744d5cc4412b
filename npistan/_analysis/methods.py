"""A paper's methods section, made from the analysis that ran."""

import json
import re

from npistan._checks import analysis_dataset as kinds
from npistan._checks.analysis_result import Analysis
from npistan._checks.evidence.assumptions import STEPS
from npistan._checks.findings import setting
from npistan._errors import listing
from npistan._fit.folder.layout import METHODS_HEADING
from npistan._fit.result import Fit
from npistan._study.labels import label

# By the words that cite it.
REFERENCES = {
    "Brauner et al., 2021": "Brauner JM et al. (2021). Inferring the effectiveness of government "
    "interventions against COVID-19. Science. doi:10.1126/science.abd9338",
    "Carpenter et al., 2017": "Carpenter B et al. (2017). Stan: a probabilistic programming "
    "language. Journal of Statistical Software 76(1). doi:10.18637/jss.v076.i01",
    "Flaxman et al., 2020": "Flaxman S et al. (2020). Estimating the effects of non-pharmaceutical "
    "interventions on COVID-19 in Europe. Nature. doi:10.1038/s41586-020-2405-7",
    "Hoffman and Gelman, 2014": "Hoffman MD, Gelman A (2014). The No-U-Turn Sampler. Journal of "
    "Machine Learning Research 15, 1593-1623.",
    "Rambachan and Roth, 2023": "Rambachan A, Roth J (2023). A more credible approach to parallel "
    "trends. Review of Economic Studies 90(5), 2555-2591. doi:10.1093/restud/rdad018",
    "Sharma et al., 2021": "Sharma M et al. (2021). Understanding the effectiveness of government "
    "interventions against the resurgence of COVID-19 in Europe. Nature Communications. "
    "doi:10.1038/s41467-021-26013-4",
    "Vehtari et al., 2021": "Vehtari A et al. (2021). Rank-normalization, folding, and "
    "localization: an improved R-hat for assessing convergence of MCMC. Bayesian Analysis. "
    "arXiv:1903.08008",
}
SOURCES = {"flaxman": "Flaxman et al., 2020", "random-walk": "Sharma et al., 2021"}  # by family
CHECKS = {
    kinds.EVENTS: "An event study gave the change in log R by week, from 4 weeks before each start "
    "and lift to 8 after, with a Wald test for a change from 21 to 11 days before.",
    kinds.PLACEBO: "We added placebo interventions, whose dates followed the counts or were those "
    "of real interventions, shifted.",
    kinds.PLANTED: "We planted an intervention of known effect in the real counts.",
    kinds.HOLDOUT: "We refitted the model with some counts held out.",
    kinds.ASSUMPTION: "We traced each effect as the model's terms were added one at a time.",
}


def methods_text(analysis: Analysis, fit: Fit) -> str:
    text = "\n\n".join([f"{_model(fit)} {_computation(fit)}", _checks(analysis, fit)])
    cited = "".join(f"- {own}\n" for words, own in REFERENCES.items() if words in text)
    return (
        f"{METHODS_HEADING}, which writes this file anew. Edit a copy. -->\n\n{text}\n\n"
        f"## References\n\n{cited}"
    )


def _plain(name: str) -> str:
    """A user's text, which Markdown must not act on."""
    return re.sub(r"([\\`*_\[\]<>#&])", r"\\\1", " ".join(name.split()))


def _model(fit: Fit) -> str:
    study, panel, setup = fit.complete_study, fit.panel, fit._setup
    names = listing((_plain(label(npi, study.labels)) for npi in panel.npis), len(panel.npis))
    source = SOURCES.get(setup.model.header.family, "Brauner et al., 2021")
    model = _plain(re.split(r"[\\/]", study.model)[-1])
    delays = ", ".join(
        f"{study.delay(own).moments()[0]:.1f} days to {_plain(own)}" for own in panel.outcomes
    )
    text = (
        f"We estimated the effects of {names} on the reproduction number R, from "
        f"{_plain(setting(fit))}. We used the Bayesian hierarchical model {model} of npistan "
        f"{json.loads(fit.tree.attrs['versions'])['npistan']} (after {source}), in which each "
        "intervention multiplies R, and infections give rise to the counts after a delay. "
        "A priori, the mean generation interval was "
        f"{study.generation_interval.moments()[0]:.1f} days, and the mean delay from infection "
        f"{delays}."
    )
    allowed = [words for terms, words in STEPS.values() if any(map(setup.terms.get, terms))]
    return text + f" The model allowed for {'; '.join(allowed)}." * bool(allowed)


def _computation(fit: Fit) -> str:
    sizes, how = fit.posterior.sizes, "We report posterior medians and central 95% intervals"
    if fit.approximate:
        passed = "passed" if fit.converged else "FAILED"
        return (
            f"{how} from a nested Laplace APPROXIMATION of the Stan model (Carpenter et al., "
            f"2017), which {passed} its diagnostic."
        )
    table = fit.diagnostics().query("is_effect")
    return (
        f"{how} from {sizes['chain']} chains of {sizes['draw']} draws of Stan's No-U-Turn Sampler "
        "(Carpenter et al., 2017; Hoffman and Gelman, 2014). For the effects, R-hat was at most "
        f"{table['r_hat'].max():.3f} and the bulk effective sample size at least "
        f"{table['ess_bulk'].min():.0f} (Vehtari et al., 2021)."
        + " The fit had NOT CONVERGED."
        * (not fit.converged)
    )


def _checks(analysis: Analysis, fit: Fit) -> str:
    table = analysis.conditions().query("state == 'done'")
    parts = [words for check, words in CHECKS.items() if check in set(table["check"])]
    if len(varied := table.index[table["check"].isin([kinds.SENSITIVITY, kinds.ONE_OUTCOME])]):
        parts.append(f"The sensitivity analyses were: {listing(map(_plain, varied), 12)}.")
    if rough := table["approximate"].iloc[1:].sum():
        parts.append(f"Of these further fits, {rough} were nested Laplace approximations.")
    if analysis.breakdown()["largest_seen"].notna().any():
        parts.append(
            "The breakdown value is the unrecorded change in R at the switches that would bring "
            "the interval to zero, over the largest unexplained change at other dates (after "
            "Rambachan and Roth, 2023)."
        )
    if len(analysis.averted()):
        parts.append(
            "Counts averted compare the fitted epidemics with the same posterior draws run without "
            "the intervention"
            + ("." if fit._setup.true_scale else "; without immunity, they are upper bounds.")
        )
    return " ".join(parts)
