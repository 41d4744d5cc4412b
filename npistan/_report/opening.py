"""The report's first screen, for someone who must decide: the answer, and its words explained."""

from functools import partial

from npistan import plot
from npistan._checks.analysis_result import Analysis
from npistan._checks.findings import Finding, setting
from npistan._checks.verdicts import FRAGILE, LITTLE, ROBUST, UNJUDGED, UNTOLD
from npistan._fit.result import Fit
from npistan._report.page import Page

NUMBERS = (
    "Transmission is R, the number of people whom one infected person infects. In brackets is the "
    "range that holds the true value with a probability of 95%, if the model is right."
)
MEANINGS = {
    ROBUST: "it held up in every test that was tried",
    FRAGILE: "the data suggest it, but it failed a test",
    LITTLE: "the data rule out a large effect",
    UNTOLD: "there may or may not be an effect",
    UNJUDGED: "the computation did not finish properly",
}


def opening(page: Page, analysis: Analysis, fit: Fit | None, place: str) -> None:
    """``fit`` is its main fit, if that is at hand; ``place`` is its subfolder, if any."""
    with page.opening():
        source = [place, fit and f"From the reported {setting(fit)}."]
        page.add("lead", text=": ".join(map(str, filter(None, source))))
        every = analysis._findings()
        page.add("findings", rows=[_row(own, every) for own in every if not own.group])
        caption = "Each dot is the best estimate, and its line the 95% range."
        page.figure("verdicts", caption, partial(plot.verdicts, analysis))
        used = dict.fromkeys(own.verdict for own in every)
        words = " ".join(f"{word.capitalize()}: {MEANINGS[word]}." for word in used)
        page.add("key", text=f"{NUMBERS} {words}", rules=f"in-{page.chapters[-1].name}.1")


def _row(finding: Finding, every: list[Finding]) -> tuple[str, str, str]:
    """Its label, verdict and answer, with the effects on each group."""
    groups = ", ".join(
        f"{own.group} {own.evidence.estimate}"
        for own in every
        if own.group and own.npis == finding.npis
    )
    by_group = f" By group: {groups}." if groups and finding.verdict in (ROBUST, FRAGILE) else ""
    return finding.label, finding.verdict, finding.answer() + by_group
