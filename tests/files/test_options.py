"""In every layout, every option changes the result, is refused, or is named in the notes."""

import random
import re
from pathlib import Path

import pytest

import npistan
from npistan._files.read import read
from npistan._study.data import PER_FILE
from tests.files.layouts import LAYOUTS, POLICIES, tidy

VALUES = {
    "columns": [{"cases": "other"}, {"region": "kind"}, {"region": ["kind", "other"]}],
    "outcomes": ["other", "cases"],
    "npis": ["masks", "grade>=6"],
    "levels": ["grade"],
    "covariates": ["other"],
    "keep": ["other"],
    "regions": ["Italy", ["Italy", "Spain", "Chile"]],
    "start": ["2020-03-24", "2019-01-01"],
    "end": ["2020-03-24", "2021-01-01"],
    "cumulative": [True, False],
    "totals": ["cases", "deaths"],
    "period": [1, 7, "month"],
    "dated": ["start", "end"],
    "weeks": ["mmwr", "iso"],
    "catch_up": ["sun", "stalled", "2020-03-22"],
    "negatives": ["stop", "mask", "zero"],
    "gaps": ["zero", "later", "stop"],
    "duplicates": ["first", "last", "sum"],
    "npi_gaps": ["stop", "carry", "zero"],
    "scope": ["any"],
    "subnational": [True],
    "date_order": ["dmy", "mdy"],
    "decimal": [",", "."],
    "encoding": ["cp1252"],
    "sheet": ["Counts"],
    "select": [{"kind": "x"}],
    "exclude": [{"kind": "x"}, {"kind": "z"}],
    "ignore": ["kind", "masks"],
    "missing": [-1, "<5"],
    "rename": [{"Italy": "Italia"}, {"Peru": "Perú"}],
    "scale": [{"grade": 12}],
    "count_rows": ["cases"],
    "add_columns": ["cases"],
    "rates": [{"cases": 1000}, {"other": 1000}],
}
EVERY = [*LAYOUTS, *POLICIES]


def test_every_option_is_tried():
    assert set(VALUES) == set(npistan.Data.model_fields) - {
        *npistan.Data.PATH_FIELDS,
        "source",
        "per_file",
    }


def saved(layout, folder, **rigging):
    """The options that read a layout."""
    table, options = tidy(**rigging), {"source": Path(folder, "cases.csv")}
    if layout == "line list":
        options["count_rows"] = "cases"
    if layout in POLICIES:
        options["interventions"] = Path(folder, "policies.csv")
        POLICIES[layout](table).to_csv(options["interventions"], index=False)
    LAYOUTS.get(layout, LAYOUTS["long"])(table).to_csv(options["source"], index=False)
    return options


def fate(before, options, option):
    try:
        after = read(**options)
    except npistan.NpistanError:
        return "refused"
    changed = after.fingerprint() != before.fingerprint()
    if re.search(rf"nothing to act on:.* {option}\b", after.notes[-1]):
        assert not changed, f"{option} acted, but is said not to have"
        return "idle"
    if changed:
        return "changed"
    named = re.search(rf"options? (\w+ and )?{option}\b", " ".join(after.notes))
    assert named, f"{option} was ignored: {options}"
    return "noted"


def try_options(layout, folder, choices, *, seed, weekly, own):
    """Daily tables have flaws to act on. ``own`` gives the options to one file alone."""
    step = 7 if weekly or layout == "numbered weeks" else 1
    usual = saved(layout, folder, seed=seed, step=step, flawed=not weekly)
    before = read(**usual)
    for option, value in choices:
        given = {option: value}
        if own and option in PER_FILE:
            given = {"per_file": {"interventions" if layout in POLICIES else "cases.csv": given}}
        if option not in usual:
            fate(before, usual | given, option)


@pytest.mark.parametrize(("seed", "layout"), list(enumerate(EVERY)))
def test_no_option_is_ignored(seed, layout, tmp_path):
    rng = random.Random(seed)
    choices = [(option, rng.choice(values)) for option, values in VALUES.items()]
    try_options(layout, tmp_path, choices, seed=seed, weekly=seed % 3 == 0, own=seed % 2 == 0)


@pytest.mark.full
@pytest.mark.parametrize(("weekly", "own"), [(False, False), (True, False), (True, True)])
@pytest.mark.parametrize("layout", EVERY)
def test_no_value_of_any_option_is_ignored(layout, weekly, own, tmp_path):
    choices = [(o, v) for o, values in VALUES.items() for v in values if o in PER_FILE or not own]
    try_options(layout, tmp_path, choices, seed=100, weekly=weekly, own=own)


@pytest.mark.parametrize("layout", [name for name in LAYOUTS if name != "numbered weeks"])
def test_options_act_wherever_they_find_something(layout, tmp_path):
    usual = saved(layout, tmp_path, seed=1, flawed=True)
    before = read(**usual)
    acting = {"start": "2020-03-24", "catch_up": "sun", "rename": {before.regions[0]: "New"}}
    if layout not in ("wide by region", "one region"):
        acting["select"] = {"kind": "x"}
    if "wide" not in layout and "JHU" not in layout and layout != "line list":
        acting |= {"columns": {"deaths": "other"}, "keep": "other", "scale": {"grade": 12}}
    for option, value in acting.items():
        more = {"cumulative": False} if option == "columns" else {}
        assert fate(before, usual | more | {option: value}, option) == "changed", option


def test_a_plain_table_has_an_account_of_one_line():
    table = tidy(1)[["region", "date", "cases", "masks"]]
    assert read(table).notes == (
        "The DataFrame: read region, date; counts: cases; NPIs (values from 0 to 1): masks.",
    )
    assert read(table, scope="any", sheet="A").notes[1:] == (
        "Options with nothing to act on: scope, sheet.",
    )
