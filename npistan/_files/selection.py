"""The options that name a table's columns and choose among its rows."""

from collections.abc import Sequence

import numpy as np

from npistan._errors import NpistanError, listing, unknown
from npistan._files.account import several
from npistan._files.tables import names
from npistan._files.tables.cells import fold
from npistan._files.tables.table import Table
from npistan._files.timing import calendar
from npistan._files.values.numbers import BLANKS, CODES
from npistan._study.data import Data


def prepared(tables: Sequence[Table], options: Data) -> list[Table]:
    """Apply ``columns``, ``select``, ``exclude`` and ``ignore`` in each table that they fit."""
    result = [_without_ignored(_selected(_named(table))) for table in tables]
    for key, option, entry in tables[0].source.account.idle(options):
        among = [table for table in result if key is None or key in table.source.own]
        headers = dict.fromkeys(t.header(h) for t in among for h in t.headers)
        if entry is None or option not in ("columns", "select", "exclude", "ignore"):
            continue
        name, _, value = entry.partition("=")
        if option == "columns":
            several_ = " To join several headers, give the name once for each."
            hint = several_ * any(mark in value for mark in "+,")
            raise NpistanError(f"{unknown('column', value, headers)}{hint}")
        found = [(t, column) for t in among if (column := _column(t, name))]
        if option == "ignore" or not found:
            raise unknown(f"column (in {option})", entry if option == "ignore" else name, headers)
        if option == "select":
            whole = [(t, c) for t in tables if (c := _column(t, name))] or found
            choices = dict.fromkeys(text for t, c in whole for text in t.labels(c)[1])
            raise unknown(f"{name} (in select)", value, choices)
    return result


def _column(table: Table, name: str) -> str | None:
    """A column by its header in the file, by the name that it was given, or by its role."""
    role = names.role(table, name) if name in names.ROLES else None
    return table.saved(name) or table.find(name) or role


def _named(table: Table) -> Table:
    found: dict[str, list[str]] = {}
    listed = names.role(table, "npi") or table.find(*several(table.options.columns.get("npi", ())))
    edges = [table.find(*several(table.options.columns.get(edge, ()))) for edge in ("start", "end")]
    intervals = not listed and all(edges) and names.role(table, "date") in (None, *edges)
    for given, headers in table.options.columns.items():
        if given in ("start", "end") and not (listed or intervals):
            continue
        name = "date" if intervals and given in ("start", "end") else given
        for header in several(headers):
            if column := table.find(header):
                if any(column in taken for taken in found.values()):
                    raise NpistanError(
                        f"The option columns uses {header!r} twice. Give it one name; or one in "
                        'each file, with the option per_file (--per-file "FILE --column '
                        f'{name}={header}").'
                    )
                found.setdefault(name, []).append(column)
                table.use("columns", f"{given}={header}")
    table = table.named({columns[0]: name for name, columns in found.items() if len(columns) == 1})
    for name, columns in found.items():
        if len(columns) > 1:
            table = _joined(table, name, [table.saved(column) or column for column in columns])
    labels = {name: h for name, h in table.options.columns.items() if name not in found}
    if labels and (variable := names.role(table, "variable") or names.role(table, "npi")):
        new = {fold(label): (name, label) for name in labels for label in several(labels[name])}
        texts = {text: new[fold(text)] for text in table.labels(variable)[1] if fold(text) in new}
        for text, (name, label) in texts.items():
            if name in table.options.add_columns and table.options.duplicates != "sum":
                raise NpistanError(
                    f"{table.name} has the parts of {name} in rows, not columns. To add them up, "
                    "set the option duplicates to sum."
                )
            table.use("columns", f"{name}={label}")
            table.note(f"read the rows whose {table.header(variable)} is {text} as {name}.")
        table = table.relabelled(variable, {text: name for text, (name, _) in texts.items()})
    return table.with_(mapped=frozenset(found))


def _joined(table: Table, name: str, parts: list[str]) -> Table:
    if name in ("date", "start", "end"):
        return calendar.joined(table, name, parts)
    if name in table.options.add_columns:
        return _added(table, name, parts)
    if name not in ("region", "group", "npi", "variable"):
        raise NpistanError(
            f"{table.name} has both {' and '.join(parts)}, and the option columns names each as "
            f"{name}. To add them up, name it in the option add_columns (--add-columns {name}); "
            "or choose one for this file with the option per_file."
        )
    return table.combined(name, parts, lambda cells: ", ".join(filter(None, cells)))


def _added(table: Table, name: str, parts: list[str]) -> Table:
    """With the sum of some columns, which is unknown wherever one of them is."""
    count = name not in table.options.rates
    values = np.array([table.numbers(part, count=count) for part in parts])
    values[np.isin(values, CODES)] = np.nan
    total, headers = values.sum(axis=0), [table.header(part) for part in parts]
    for own, header in zip(values, headers, strict=True):
        whole = np.nansum(own) >= 20 and (2 * own == total)[~np.isnan(total)].all()
        if whole and len(parts) > 2 and not np.isnan(total).all():
            raise NpistanError(
                f"{table.name}: {header} already holds the other columns of {name}. Name it alone, "
                "or the others without it, in the option columns."
            )
    table.use("add_columns", name)
    table.note(f"added up {' and '.join(headers)} as {name} (option add_columns).")
    for rows, remark in (
        (np.isnan(total) & ~np.isnan(values).all(axis=0), "is unknown, and so is the sum"),
        (
            (values < 0).any(axis=0),
            "is negative (if that is a code, name it in the option missing)",
        ),
    ):
        if rows.any():
            places = listing(table.frame.index[rows])
            table.note(f"a part of {name} {remark}, in row{'s' * int(rows.sum() > 1)} {places}.")
    table = table.with_(spent=table.spent | set(parts)).aside(parts)
    return table.adding(name, total, " + ".join(headers))


def _selected(table: Table) -> Table:
    keep, said, chosen = np.ones(len(table.frame), dtype=bool), [], []
    for option, wanted in (("select", True), ("exclude", False)):
        for name, values in getattr(table.options, option).items():
            if (column := _column(table, name)) is None:
                continue
            codes, texts = table.labels(column)
            hits = np.zeros(len(texts), dtype=bool)
            for value in values:
                if (own := _matching(texts, value)).any():
                    table.use(option, f"{name}={value}")
                hits |= own
            if wanted and not hits.any():
                raise unknown(f"{name} of {table.name} (in select)", values[0], texts)
            keep &= hits[codes] == wanted
            shown = " or ".join(value or "empty" for value in values)
            said.append(f"{table.header(column)} is {'not ' * (not wanted)}{shown}")
            chosen += [column] * wanted
    if not keep.any():
        raise NpistanError(
            f"{table.name} has no row in which {' and '.join(said)}. Check the options select "
            "and exclude."
        )
    if said:
        table.note(
            f"read {keep.sum():,} of {len(keep):,} rows, in which {' and '.join(said)} "
            "(options select and exclude)."
        )
    return table.where(keep).with_(spent=table.spent | set(chosen))


def _matching(texts: list[str], value: str) -> np.ndarray:
    """Exactly, or else regardless of case, spaces and a final ``.0``."""
    if value in texts and value:
        return np.array([text == value for text in texts])
    keys = {fold(value).removesuffix(".0")} if value else BLANKS
    return np.array([fold(text).removesuffix(".0") in keys for text in texts])


def _without_ignored(table: Table) -> Table:
    for name in table.options.ignore:
        variable = names.role(table, "variable") or names.role(table, "npi")
        if name == names.REST:
            table.note("looked for no NPIs but those that the options name (option ignore).")
        elif column := table.saved(name) or table.find(name):
            table = table.aside([column], " (option ignore)")
        elif variable and (hits := _matching(table.labels(variable)[1], name)).any():
            if hits.all():
                raise NpistanError(f"The option ignore leaves no row of {table.name}. Change it.")
            table.note(f"left out the rows of {name} (option ignore).")
            table = table.where(~hits[table.labels(variable)[0]])
        else:
            continue
        table.use("ignore", name)
    return table


def with_regions_renamed(table: Table, region: str) -> Table:
    """Apply ``rename``."""
    new = {}
    for old, name in table.options.rename.items():
        texts = table.labels(region)[1]
        for i in np.flatnonzero(_matching(texts, old)):
            new[texts[i]] = name
            table.use("rename", old)
    if new:
        pairs = (f"{old!r} as {name!r}" for old, name in new.items())
        table.note(f"read {listing(pairs, 20)} (option rename).")
    return table.relabelled(region, new)
