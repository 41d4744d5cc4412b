"""What the report says of a whole analysis, and the verdicts that open it."""

from functools import partial

from npistan import plot
from npistan._checks.analysis_result import Analysis
from npistan._checks.verdicts import RULES
from npistan._report.page import Page


def analysis_chapter(page: Page, analysis: Analysis, place: str) -> None:
    """``place`` is the subfolder that it is in, if any."""
    if not analysis._has_fits:
        with page.section("Fits"):
            page.caution("There are no verdicts, since the main fit has not finished.")
            page.table(analysis.conditions()[["state", "message"]])
        return
    heading = f"{place}: " * bool(place) + analysis._heading()
    rules = f"in-{page.chapters[-1].name}.2"
    page.verdicts.append({"heading": heading, "lines": analysis._lines(), "rules": rules})
    with page.section("Checks"):
        caption = "Each check is a refit with one change, or with some counts held out."
        page.figure("checks", caption, partial(plot.checks, analysis))
        flags = [note for note in analysis.notes if note.startswith("WARNING")]  # the fit has these
        notes = [note for note in analysis.notes if note not in flags]
        page.add("list", items=[*analysis._basis().split("\n"), *notes])
        table = analysis.conditions()
        if lost := int((table["state"].iloc[1:] != "done").sum()):
            page.caution(f"{lost} of {len(table) - 1} checks gave no usable fit, and are left out.")
        page.table(
            analysis.estimates().swaplevel().sort_index(level=0, sort_remaining=False),
            fold="Each effect in each check",
        )
        page.table(analysis.false_effects(), fold="Placebos, and simulated NPIs without an effect")
        page.table(table.drop(columns="key"), 0, "All fits")
    with page.section("Rules"):
        page.text("The first rule that applies to an effect gives its verdict.")
        page.add(
            "list", items=[f"{word.capitalize()}: {rule}" for word, rule in RULES], numbered=True
        )
        page.text(
            "Robust does not mean causal: no check can rule out a change that always came with the "
            "NPI. The holdouts' scores and any regressions do not enter the rules: read them too."
        )
