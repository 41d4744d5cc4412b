"""The contact matrix: how many people of each group a member of each group meets in a day."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from npistan._errors import NpistanError, listing
from npistan._files.joining.groups import match_groups
from npistan._files.tables import names
from npistan._files.tables.table import Table, is_aside

_GROUP = ("group", "age.group", "age_group")
_CONTACT = ("contact", "contact.age.group", "contact_age_group", "contact_group")


def with_row_names(matrix: pd.DataFrame) -> pd.DataFrame:
    """An index that repeats the headers names the groups, even if they are numbers."""
    named = set(map(str, matrix.index)) == set(map(str, matrix.columns))
    return matrix.rename_axis("group") if named else matrix


def without_columns_of_rows(table: Table, saved: Table) -> Table:
    """A group whose row the options took out of the ``saved`` table is nobody's contact either."""
    if len(table.frame) == len(saved.frame) or (own := table.find(*_GROUP)) is None:
        return table
    dropped = list(set(saved.text(saved.need(table.header(own)))) - set(table.text(own)))
    if contact := table.find(*_CONTACT):
        codes, texts = table.labels(contact)
        return table.where(np.array(match_groups(texts, dropped))[codes] < 0)
    found = zip(table.headers, match_groups(table.headers, dropped), strict=True)
    return table.aside(header for header, place in found if place >= 0)


def read_contacts(table: Table, groups: Sequence[str]) -> np.ndarray:
    """By group and contact, in the order of ``groups``."""
    headers = [header for header in table.headers if not is_aside(header)]
    own = table.find(*_GROUP)
    contact = table.find(*_CONTACT)
    headers = [h for h in headers if h != own and not (own and names.unnamed(h))]
    if own and contact:
        matrix = _from_pairs(table, own, contact, [h for h in headers if h != contact], groups)
    else:
        if own is None and match_groups(headers[:1], groups) == [-1]:
            own = headers.pop(0)
        matrix = _from_square(table, own, headers, groups)
    if (idle := ~matrix.any(axis=1)).any():
        raise NpistanError(
            f"{table.name}: the group {groups[int(idle.argmax())]!r} has no contacts, so nobody "
            "could infect it. Correct its row."
        )
    table.note(f"read each group's daily contacts with {listing(groups, 50)}.")
    return matrix


def _from_square(
    table: Table, own: str | None, headers: list[str], groups: Sequence[str]
) -> np.ndarray:
    rows = list(table.text(own)) if own else []
    unmatched = (h for h, at in zip(headers, match_groups(headers, groups), strict=True) if at < 0)
    if remarks := [h for h in unmatched if np.isnan(table.try_numbers(h)[0]).all()]:
        table.note(f"left out {listing(remarks)}, with no numbers.")
        headers = [header for header in headers if header not in remarks]
    columns = _places(table, "column", headers, groups)
    # R and pandas number the rows of a matrix that has no names for them.
    numbered = any(rows == [str(i + first) for i in range(len(rows))] for first in (0, 1))
    if numbered and -1 in match_groups(groups, rows):
        if len(table.frame) != len(groups):
            raise NpistanError(
                f"{table.name} has {len(table.frame)} rows for {len(groups)} groups. Give each "
                "group one row, and name it in a column group."
            )
        table.note("the rows have no names, and are taken in the order of the columns.")
        rows = headers
    values = np.array([_numbers(table, header) for header in headers]).T
    return values[np.ix_(_places(table, "row", rows, groups), columns)]


def _from_pairs(
    table: Table, own: str, contact: str, others: list[str], groups: Sequence[str]
) -> np.ndarray:
    """A row for each pair of groups, as R melts a matrix."""
    value = table.find("contacts", "value") or (others[0] if len(others) == 1 else None)
    values = _numbers(table, value or table.need("contacts"))
    at = []
    for column, kind in ((own, "row"), (contact, "contact")):
        codes, texts = table.labels(column)
        at.append(np.argsort(_places(table, kind, texts, groups))[codes])
    times = np.zeros((len(groups),) * 2, dtype=int)
    np.add.at(times, tuple(at), 1)
    for first, second in np.argwhere(times != 1)[:1]:
        raise NpistanError(
            f"{table.name} has {times[first, second]} rows for the contacts of {groups[first]!r} "
            f"with {groups[second]!r}. Give one for each pair."
        )
    matrix = np.zeros(times.shape)
    matrix[tuple(at)] = values
    return matrix


def _numbers(table: Table, column: str) -> np.ndarray:
    values = table.try_numbers(column)[0]
    if (bad := ~(values >= 0)).any():
        raise table.error(bad, column, "but contacts are numbers of 0 or more. Correct it.")
    return values


def _places(table: Table, kind: str, found: Sequence[str], groups: Sequence[str]) -> list[int]:
    """For each group, its place among the names of the rows or columns."""
    if twice := [name for i, name in enumerate(found) if name in found[:i]]:
        raise NpistanError(
            f"{table.name} has two {kind}s for the group {twice[0]!r}. Keep one matrix, which "
            "holds for every region."
        )
    places = match_groups(groups, found)
    if spare := [name for i, name in enumerate(found) if i not in places]:
        raise NpistanError(
            f"{table.name} has a {kind} {spare[0]!r}, but the groups of the counts are "
            f"{listing(groups, 30)}. Use the same names in both files, with a column group and "
            "one column for each group."
        )
    if -1 in places:
        absent = groups[places.index(-1)]
        raise NpistanError(
            f"{table.name} has no {kind} for the group {absent!r} of the counts. Add it, or leave "
            f'the group out with the option exclude (--exclude "group={absent}").'
        )
    return places
