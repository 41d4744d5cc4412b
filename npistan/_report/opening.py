"""The report's first screen, for someone who must decide: the answer, and its words explained."""

from functools import partial

from npistan import plot
from npistan._checks.analysis_result import Analysis
from npistan._checks.findings import in_all, setting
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
        whole = [own for own in every if not own.group]
        rows = [(own.label, own.verdict, own.answer() + own.by_group(every)) for own in whole]
        page.add("findings", rows=rows)
        caption = "Each dot is the best estimate, and its line the 95% range."
        page.figure("verdicts", caption, partial(plot.verdicts, analysis))
        if total := in_all(every, analysis.averted()):
            page.text(total)
        used = dict.fromkeys(own.verdict for own in whole)
        words = " ".join(f"{word.capitalize()}: {MEANINGS[word]}." for word in used)
        page.add("key", text=f"{NUMBERS} {words}", rules=f"in-{page.chapters[-1].name}.1")
