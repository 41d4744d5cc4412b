"""What the report tells a reviewer of a whole analysis."""

from functools import partial

from npistan import plot
from npistan._checks.analysis_result import Analysis
from npistan._checks.evidence.assumptions import ORDER_MATTERS
from npistan._checks.verdicts import RULES
from npistan._report.page import Page


def analysis_chapter(page: Page, analysis: Analysis) -> None:
    if not analysis._has_fits:
        with page.section("Fits"):
            page.caution("There are no verdicts, since the main fit has not finished.")
            page.table(analysis.conditions()[["state", "message"]])
        return
    with page.section("Grounds for each verdict"):
        _grounds(page, analysis)
    if len(weeks := analysis.event_study()):
        with page.section("Did R change when the measure came, and not before?"):
            caption = (
                "The event study, net of the model's other terms. A change in the shaded weeks, "
                "before people can have begun to take a measure up, is a pre-trend."
            )
            page.figure("event-study", caption, partial(plot.event_study, weeks))
            tests = weeks.groupby("effect", sort=False)[["early_change", "p_value", "pre_trend"]]
            page.table(tests.first(), 3, "The tests for pre-trends")
    if len(path := analysis.assumptions()):
        with page.section("Why might another study give another figure?"):
            caption = (
                f"Each step allows for one more cause of changes in the counts. {ORDER_MATTERS}"
            )
            page.figure("assumptions", caption, partial(plot.assumptions, path))
    if (values := analysis.breakdown())["largest_seen"].notna().any():
        with page.section("How much hidden bias would erase it?"):
            caption = (
                "The breakdown value is the upper bar over the lower one. Below 1 it is fragile."
            )
            page.figure("breakdown", caption, partial(plot.breakdown, values))
    if len(false := analysis.false_effects()):
        with page.section("Does the method work on these counts?"):
            caption = (
                "Invented measures. A reactive placebo comes when the counts are high and rising, "
                "and a shifted one has a real measure's dates, moved by weeks."
            )
            page.figure("placebos", caption, partial(plot.placebos, false))
    with page.section("Do other sound choices agree?"):
        caption = "Each check is a refit with one change, or with some counts held out."
        page.figure("checks", caption, partial(plot.checks, analysis))
        table = analysis.estimates().swaplevel().sort_index(level=0, sort_remaining=False)
        page.table(table, fold="Each effect in each check")
    if len(averted := analysis.averted()):
        with page.section("What was averted?"):
            caption = (
                "Each row compares the epidemic with one in which that measure never came, and the "
                "others did. So the rows do not add up."
            )
            page.figure("averted", caption, partial(plot.averted, averted))
            page.table(averted, 0, "Counts averted")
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
