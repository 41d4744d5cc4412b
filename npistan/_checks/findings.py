"""An analysis in words. The terminal and the report give the same sentences."""

import math
import textwrap
from collections.abc import Sequence

import numpy as np
import pandas as pd

from npistan._checks.analysis_dataset import STRICTEST
from npistan._checks.evidence.assumptions import close_second, largest_step
from npistan._checks.evidence.timing import BEFORE_AFTER, REGIONS, REPEATS
from npistan._checks.verdicts import FRAGILE, LITTLE, ROBUST, Evidence, whole
from npistan._errors import listing
from npistan._fit.result import Fit
from npistan._interpret.averted import TOGETHER, TOTAL
from npistan._source.panels import JOINT
from npistan._source.study import Study
from npistan._study.diseases import find_disease
from npistan._study.labels import label, split_group

WIDTH = 80
RESTS_ON = {
    BEFORE_AFTER: f"{BEFORE_AFTER}, at one switch",
    REPEATS: f"{REPEATS}, made by all regions at once",
    REGIONS: f"{REGIONS} in timing",
}
MOST_NAMED = 6  # places
NOTABLE_STEP = 5  # points, from which the terminal names a step


class Finding:
    """One effect's verdict. ``path`` and ``averted`` are the tables of all effects."""

    def __init__(
        self,
        effect: str,
        npis: Sequence[str],
        evidence: Evidence,
        verdict: str,
        reason: str,
        path: pd.DataFrame,
        averted: pd.DataFrame,
        study: Study,
    ) -> None:
        self.effect, self.npis, self.evidence = effect, npis, evidence
        self.verdict, self.reason, self._study = verdict, reason, study
        self.path = _rows(path, effect).reindex(columns=["median", "change"])
        self.medians = pd.Series([own.median for own in evidence.counted().values()], dtype=float)
        self._whole, self.group = split_group(effect, study.effects)
        self._averted = _rows(averted, TOGETHER if effect == JOINT else effect)

    @property
    def label(self) -> str:
        labels = self._study.labels
        together = " + ".join(label(npi, labels) for npi in self.npis)
        usual = {JOINT: "All measures together", STRICTEST: f"Strictest in force: {together}"}
        return label(self.effect, usual | labels if len(self.npis) > 1 else labels)

    @property
    def size(self) -> str:
        truth = self._study.truth.get(self.effect)
        return f"{self.evidence.estimate}" + ("" if truth is None else f", truth {whole(truth)}")

    def answer(self) -> str:
        """For someone who must decide: what it did, or why that is not known."""
        estimate, saved = self.evidence.estimate, _saving(self._averted)
        did = _changed(estimate) + f", and averted {saved}" * bool(saved)
        if self.verdict == ROBUST:
            return f"It {did}."
        if self._may_have_worked:
            return f"It may have {did}. But {self.reason}."
        if self.verdict == LITTLE:
            return f"It changed transmission little, if at all: {self.reason}."
        return f"The estimate is {estimate}, but {self.reason}."

    def grounds(self) -> str:
        """For a reviewer: what identifies it, and how far it moves."""
        parts = [identified_by(self.evidence), self._ranges(), self._largest_step(0)]
        if (value := self.evidence.breakdown) > 0:
            parts.append(f"Its breakdown value is {value:.1f}.")
        return " ".join(filter(None, parts))

    def in_brief(self) -> str:
        """Both, less what its size and verdict have said."""
        parts = [] if self.verdict == ROBUST else [f"{self.reason[0].upper()}{self.reason[1:]}."]
        if self.verdict == ROBUST or self._may_have_worked:
            verb = "Averted" if self.verdict == ROBUST else "It may have averted"
            parts += [f"{verb} {saved}." for saved in [_saving(self._averted)] if saved]
            parts += [identified_by(self.evidence), self._ranges()]
        return " ".join(filter(None, [*parts, self._largest_step(NOTABLE_STEP)]))

    def by_group(self, every: Sequence["Finding"]) -> str:
        """A sentence on its effects on each group, which are among ``every``."""
        parts = [
            f"{label(own.group, self._study.labels)} {own.evidence.estimate}"
            for own in every
            if own.group and own._whole == self.effect
        ]
        return f" By group: {', '.join(parts)}." if parts else ""

    @property
    def _may_have_worked(self) -> bool:
        return self.verdict == FRAGILE and self.evidence.estimate.median > 0

    def _ranges(self) -> str:
        spans = {"the checks": self.medians, "the path of assumptions": self.path["median"]}
        found = [f"{_span(own)} over {name}" for name, own in spans.items() if len(own)]
        return f"It is {', and '.join(found)}." if found else ""

    def _largest_step(self, least: float) -> str:
        step = None if self.evidence.unchanging else largest_step(self.path)
        if not step or abs(step[2] - step[1]) < least:
            return ""
        what, before, after = step[0], whole(step[1]), whole(step[2])
        if before == after:
            return f"Allowing for {what} moves it most, by under a point."
        second = close_second(self.path)
        also = f" Allowing for {second} moves it nearly as much." * bool(second)
        return f"Allowing for {what} moves it most, from {before} to {after}%.{also}"


def _saving(averted: pd.DataFrame) -> str:
    """Of the first outcome. Only a model that runs out of susceptibles has infections too."""
    if not (rows := {own: row for (own, of), row in averted.iterrows() if of == TOTAL}):
        return ""
    outcome, row = next(iter(rows.items()))
    if "infections" not in rows:
        return f"up to {min(math.floor(row['percent']), 99)}% of the {outcome}"
    number, lower, upper = (_rounded(row[end]) for end in ("averted", "lower95", "upper95"))
    share = f"{whole(row['percent'])}% of what there would have been"
    return f"about {number} {outcome} ({lower} to {upper}), {share}"


def in_all(findings: Sequence[Finding], averted: pd.DataFrame) -> str:
    """A sentence on what all measures averted, if some worked and no finding says it."""
    has_worked = any(own.verdict in (ROBUST, FRAGILE) for own in findings)
    is_said = len(findings) < 2 or any(own.effect == JOINT for own in findings)
    if is_said or not has_worked or not (saved := _saving(_rows(averted, TOGETHER))):
        return ""
    return f"Taking every estimate at face value, all measures together averted {saved}."


def setting(fit: Fit) -> str:
    """The disease, places and dates."""
    panel, disease = fit.panel, fit.study.disease
    places = panel.places
    where = listing(places) if len(places) <= MOST_NAMED else f"{len(places)} regions"
    day = np.nonzero(seen := ~np.isnan(panel.counts))[2]
    first, last = panel.dates[[max((day - panel.span[seen]).min() + 1, 0), day.max()]]
    return (
        " and ".join(panel.outcomes)
        + (f" of {find_disease(disease).label.removesuffix(' in 2020')}" if disease else "")
        + f" in {where}"
        + f", by group ({listing(panel.groups)})" * bool(panel.groups)
        + f", {first.day} {first:%B %Y} to {last.day} {last:%B %Y}"
    )


def identified_by(evidence: Evidence) -> str:
    """A sentence on the weakest control among an effect's NPIs."""
    found = [words for kind, words in RESTS_ON.items() if kind in evidence.controls.values()]
    return f"It rests{' in part' * (len(found) > 1)} on {found[0]}." if found else ""


def _changed(estimate: Sequence[float]) -> str:
    sign = 1 if estimate[0] > 0 else -1
    lower, upper = sorted(sign * end for end in estimate[1:])
    verb = "cut" if sign > 0 else "raised"
    return f"{verb} transmission by {whole(abs(estimate[0]))}% ({whole(lower)} to {whole(upper)})"


def screen(heading: str, findings: Sequence[Finding], notes: Sequence[str]) -> str:
    """The findings in lines of at most WIDTH letters."""

    def wrapped(text: str, first: str = "", later: str = "  ") -> str:
        return textwrap.fill(text, WIDTH, initial_indent=first, subsequent_indent=later)

    lines = [heading, ""]
    for own in (own for own in findings if not own.group):
        lines.append(wrapped(f"{own.label}: {own.size}. {own.verdict.upper()}"))
        lines.append(wrapped(own.in_brief() + own.by_group(findings), "    ", "    "))
    return "\n".join([*lines, "", *map(wrapped, filter(None, notes))])


def _rows(table: pd.DataFrame, effect: str) -> pd.DataFrame:
    return pd.DataFrame(table.xs(effect) if effect in table.index else None)


def _span(medians: pd.Series) -> str:
    return " to ".join(dict.fromkeys(map(whole, (medians.min(), medians.max())))) + "%"


def _rounded(count: float) -> str:
    count = float(f"{count:.2g}")
    return f"{count / 1e6:,g} million" if abs(count) >= 1e6 else f"{count:,.0f}"
