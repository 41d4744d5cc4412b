"""What the report tells a reviewer of a whole analysis."""

from functools import partial

from npistan import plot
from npistan._checks.analysis_result import Analysis
from npistan._checks.verdicts import RULES
from npistan._report.page import Page

# By figure: the question that it answers, and its caption.
QUESTIONS = {
    "event_study": (
        "Did R change when the measure came, and not before?",
        "The event study, net of the model's other terms. A change in the shaded weeks, before "
        "people can have begun to take a measure up, is a pre-trend.",
    ),
    "assumptions": (
        "Why might another study give another figure?",
        "Each step allows for one more cause of changes in the counts. The order of the steps "
        "matters: each gets only what the earlier ones left.",
    ),
    "breakdown": (
        "How much hidden bias would erase it?",
        "The breakdown value is the upper bar over the lower one. Below 1 an effect is fragile.",
    ),
    "placebos": (
        "Does the method work on these counts?",
        "Invented measures. A reactive placebo comes when the counts are high and rising, and a "
        "shifted one has a real measure's dates, moved by weeks.",
    ),
    "checks": (
        "Do other sound choices agree?",
        "Each check is a refit with one change, or with some counts held out.",
    ),
    "averted": (
        "What was averted?",
        "Each row compares the epidemic with one in which that measure never came, and the others "
        "did. So the rows do not add up.",
    ),
}


def analysis_chapter(page: Page, analysis: Analysis) -> None:
    if not analysis._has_fits:
        with page.section("Fits"):
            page.caution("There are no verdicts, since the main fit has not finished.")
            page.table(analysis.conditions()[["state", "message"]])
        return
    with page.section("Grounds for each verdict"):
        _grounds(page, analysis)
    weeks, values = analysis.event_study(), analysis.breakdown()
    tests = weeks.filter(["early_change", "p_value", "pre_trend"]).groupby(level=0, sort=False)
    checks = analysis.estimates().swaplevel().sort_index(level=0, sort_remaining=False)
    # By figure: its table, with the digits that are shown.
    tables = {
        "event_study": (tests.first(), 3),
        "assumptions": (analysis.assumptions(), 1),
        "breakdown": (values.dropna(), 2),
        "placebos": (analysis.false_effects(), 1),
        "checks": (checks, 1),
        "averted": (analysis.averted(), 0),
    }
    for name, (question, caption) in QUESTIONS.items():
        if len(tables[name][0]):
            with page.section(question):
                page.figure(name.replace("_", "-"), caption, partial(getattr(plot, name), analysis))
                page.table(*tables[name], fold="The numbers")
    with page.section("How this was done"):
        _basis(page, analysis)


def _grounds(page: Page, analysis: Analysis) -> None:
    rows = [
        (own.label, own.verdict, f"{own.size}: {own.reason}. {own.grounds()}")
        for own in analysis._findings()
    ]
    page.add("findings", rows=rows)
    rules = [f"{word.capitalize()}: {rule}" for word, rule in RULES]
    page.add("list", items=rules, numbered=True, fold="The rules: the first that applies counts")
    page.text(
        "Robust does not mean causal: no check rules out a change that always came with an NPI."
    )


def _basis(page: Page, analysis: Analysis) -> None:
    notes = [note for note in analysis.notes if not note.startswith("WARNING")]  # the fit has those
    page.add("list", items=[*analysis._basis(), *notes])
    table = analysis.conditions()
    if len(lost := table.index[1:][table["state"].iloc[1:] != "done"]):
        page.caution(f"These checks gave no usable fit, and are left out: {'; '.join(lost)}.")
    page.table(table.drop(columns="key"), 0, "All fits")
    if methods := analysis.methods():
        page.add("code", text=methods, fold="Methods, for a paper")
