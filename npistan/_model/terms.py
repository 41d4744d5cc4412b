"""Which of a model's terms are on, and the side data that they need, with their gaps filled."""

from collections.abc import Mapping
from graphlib import CycleError, TopologicalSorter

import numpy as np

from npistan._errors import NpistanError, listing
from npistan._model.header import Header, Term
from npistan._panel.panel import Panel, changed
from npistan._panel.preprocess import require, variable
from npistan._panel.seasons import season_labels, seasons_note, seasons_of, without_seasons
from npistan._source.study import Study
from npistan._study.delay_maths import shape_priors
from npistan._study.diseases import find_disease

SHARES = ("variant_share", "vaccinated_share")  # 0 until they are first measured
POSITIVE = ("population", "tests")


def with_terms(study: Study, header: Header, panel: Panel) -> tuple[Study, Panel]:
    """The study with every term switched on or off, and the panel with a note that says which."""
    options = study.options
    if panel.groups and not ("groups" in header.terms and options.terms.get("groups", True)):
        raise NpistanError(
            f"These data have groups ({listing(panel.groups)}), which {study.model} cannot take"
            f"{' with its term groups off' * ('groups' in header.terms)}. Use the model general, "
            "add the groups up with --duplicates sum, or choose one with --select."
        )
    if "several_seasons" not in header.terms or not seasons_of(study, panel):
        panel = without_seasons(panel)
    else:
        panel = changed(panel, seasons_note(panel))
    if not header.terms:
        return study, panel
    require("term in options.terms", options.terms, list(header.terms))
    terms: dict[str, bool] = {}
    lacking: dict[str, str] = {}
    early: dict[str, int] = {}
    for name in _in_order(header):
        term = header.terms[name]
        if absent := _lacks(term, study, panel, terms):
            if options.terms.get(name):
                raise NpistanError(
                    f"options.terms.{name} needs {absent}. Provide it, in the side table (--side) "
                    "if it is a column, or switch the term off."
                )
            lacking |= {name: absent} if term.on and name not in options.terms else {}
        is_on = term.on or (name == "delay_shapes" and _doubts_shapes(study, panel))
        is_asked = name in options.terms or name in panel.dataset  # as by a table of neighbours
        is_on = is_on and (is_asked or not any(map(terms.get, term.unless)))
        if is_on and not (absent or is_asked) and _switches_early(panel, term):
            is_on, early[name] = False, term.early_days
        terms[name] = not absent and options.terms.get(name, is_on)
    terms = {name: terms[name] for name in header.terms}
    needed = {term.needs for name, term in header.terms.items() if terms[name] and term.needs}
    needed |= {n for term in header.terms.values() for n in term.optional}
    needed -= set(stand_ins(header, terms, panel))
    for name in sorted(needed):
        panel = _filled(panel, name)
    note = f"Terms that are on: {', '.join(n for n in terms if terms[n]) or 'none'}."
    if off := [f"{n} (needs {lacking[n]})" if n in lacking else n for n in terms if not terms[n]]:
        note += f" Off: {', '.join(off)}."
    if early:
        note += (
            f" Most switches of the NPIs come in the first {max(early.values())} days of counts, "
            f"where {listing(early, 10)} cannot be told from the start of reporting. The intervals "
            "leave out those doubts, unless you switch the terms on."
        )
    return study.replace(options=options.replace(terms=terms)), changed(panel, note)


def stand_ins(header: Header, terms: Mapping[str, bool], panel: Panel) -> dict[str, float]:
    """The value of each column that no term which is on takes from the panel."""
    found: dict[str, float] = {}
    used = set()
    for name, term in header.terms.items():
        found |= dict.fromkeys(filter(None, [term.needs]), 0.0) | term.optional
        if terms[name]:
            used |= {term.needs, *(column for column in term.optional if column in panel.dataset)}
    return {column: value for column, value in found.items() if column not in used}


def _in_order(header: Header) -> list[str]:
    """Each term after those that it needs, or gives way to."""
    earlier = {name: (term.needs_term or "", *term.unless) for name, term in header.terms.items()}
    try:
        return [name for name in TopologicalSorter(earlier).static_order() if name in earlier]
    except CycleError as error:
        raise NpistanError(
            f"The terms {listing(error.args[1][1:])} depend on each other in a circle. Remove a "
            "needs_term or an unless from the model's header."
        ) from error


def _lacks(term: Term, study: Study, panel: Panel, earlier: dict[str, bool]) -> str | None:
    needs = term.needs
    if needs and (needs not in panel.dataset or not np.nan_to_num(variable(panel, needs)).any()):
        return needs
    if term.needs_outcome and term.needs_outcome not in panel.outcomes:
        return term.needs_outcome
    if term.needs_option and not getattr(study.options, term.needs_option, None):
        return f"options.{term.needs_option}"
    if len(panel.outcomes) < term.needs_outcomes:
        return f"{term.needs_outcomes} outcomes"
    if term.needs_data == "groups" and not panel.groups:
        return "a column group"
    if term.needs_data == "seasons" and not season_labels(panel):
        return "a seasonal disease, or preprocess.season_start, and two epidemics"
    if len(panel.places) < term.needs_regions:
        return f"{term.needs_regions} regions"
    return None if earlier.get(term.needs_term or "", True) else term.needs_term


def _switches_early(panel: Panel, term: Term) -> bool:
    """Whether most of the NPIs' switches, by size, come in a term's ``early_days`` of counts."""
    measures = panel.active[..., np.isin(panel.npis, panel.covariates, invert=True)]
    sizes = np.abs(np.diff(measures, axis=1, prepend=measures[:, :1])).sum(axis=2)
    first = (~np.isnan(panel.counts)).any(axis=0).argmax(axis=1)
    is_early = np.arange(len(panel.dates)) < first[:, None] + term.early_days
    return bool(
        term.early_days and not season_labels(panel) and 2 * sizes[is_early].sum() > sizes.sum()
    )


def _doubts_shapes(study: Study, panel: Panel) -> bool:
    """Whether the study has a prior of its own on the shape of a delay."""
    disease = find_disease(study.disease)
    usual = [disease.generation_interval, *disease.from_infection().values()]
    known = [prior for delay in usual for prior in shape_priors(delay)]
    used = [study.generation_interval, *map(study.delay, panel.outcomes)]
    return any(prior not in known for delay in used for prior in shape_priors(delay))


def _filled(panel: Panel, name: str) -> Panel:
    """Gaps are bridged by straight lines, and the ends are held."""
    values, day = variable(panel, name), np.arange(len(panel.dates))
    known = ~np.isnan(values) & ((values > 0) | (name not in POSITIVE))
    if known.all():
        return panel
    empty = ~known.any(axis=1)
    if empty.any() and name in ("population", "latitude"):
        raise NpistanError(
            f"{name} is missing for {listing(np.array(panel.regions)[empty])}. Add it to the side "
            "table, or leave the column out."
        )
    for row in np.flatnonzero(~empty):
        before = 0 if name in SHARES else None
        values[row] = np.interp(day, day[known[row]], values[row, known[row]], left=before)
    values[empty] = values[~empty].mean(axis=0)
    note = f"Filled {(~known).sum()} days without {'a positive value of ' * (name in POSITIVE)}"
    note += f"{name} by straight lines, holding the last value"
    note += " and taking 0 before the first" if name in SHARES else " and the first"
    if empty.any():
        note += f"; {listing(np.array(panel.regions)[empty])} got the other regions' mean"
    return changed(panel, note + ".", panel.dataset.assign({name: (("region", "date"), values)}))
