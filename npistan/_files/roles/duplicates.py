"""Rows that share a region and date: what tells them apart, and what may be done with them."""

import re

import numpy as np
import pandas as pd

from npistan._errors import NpistanError, listing
from npistan._files.roles import groups as grouping
from npistan._files.tables import names
from npistan._files.tables.block import Block
from npistan._files.tables.cells import fold
from npistan._files.tables.table import Table
from npistan._files.values.dates import is_date
from npistan._files.values.numbers import parse_number

_NO_CASE = re.compile(r"\b(deaths?|deceased|recovered|recoveries|tests|tested|admissions)\b")


class Repeats:
    """Settles the repeated rows of one table. ``cell`` is each row's flat place in the block."""

    def __init__(
        self, table: Table, block: Block, cell: np.ndarray, region: str, date: str
    ) -> None:
        self.table, self.block, self.cell, self.region = table, block, cell, region
        outcomes = names.outcome_columns(table).values()
        self.outcomes = list(outcomes)
        self.others = [
            column
            for column in table.headers
            if column not in (region, date, *outcomes, *table.stacked)
            and not names.unnamed(table.header(column))
        ]

    def share_differing(self, values: np.ndarray) -> float:
        """Among the cells with several values, the share in which they differ."""
        groups = pd.Series(values).groupby(self.cell, sort=False)
        return float((groups.min() < groups.max()).sum() / max(1, (groups.count() > 1).sum()))

    def settled(self, name: str, values: np.ndarray, count: bool) -> tuple[np.ndarray, np.ndarray]:
        """The cells that have a value, and those values."""
        table, known = self.table, ~np.isnan(values)
        groups = pd.Series(values[known]).groupby(self.cell[known], sort=False)
        policy = table.options.duplicates
        summed = count and (policy == "sum" or bool(table.options.count_rows))
        settled = groups.agg("sum" if summed else "last" if policy == "last" else "first")
        cells = settled.index.to_numpy(dtype=np.int64)
        repeated, conflict = np.zeros((2, *self.block.present.shape), dtype=bool)
        repeated.flat[cells] = groups.size().to_numpy() > 1
        conflict.flat[cells] = (groups.min() != groups.max()).to_numpy()
        if summed and table.options.count_rows:
            return cells, settled.to_numpy()
        if summed and name not in table.stacked:
            self._note_partial(name, known, cells)
        if not (conflict.any() or (count and repeated.any())):
            return cells, settled.to_numpy()
        rows = known & repeated.flat[self.cell]
        apart = self._apart(rows, name)
        differing = f", whose rows differ in {self._shown(apart, rows)}" * bool(apart)
        if larger := [c for c in names.larger_areas(table, self.region) if c in apart]:
            raise NpistanError(
                f"{table.name}: several places have one name, for {self.block.places(repeated)}"
                f"{differing}. {names.joining_advice(table, self.region, larger[0])}"
            )
        if summed:
            if objection := self._against_sum(apart, values, rows):
                raise NpistanError(f"{table.name}: {name} cannot be summed. {objection}")
            self._note_negative(name, values, rows)
            action = f"duplicate rows of {name} summed for {self.block.places(repeated)}"
        elif not conflict.any():
            self._check_not_cases(name, values[known], repeated, differing)
            table.note(
                f"duplicate rows of {name} counted once for {self.block.places(repeated)}"
                f"{differing}.{' To add them up, set the option duplicates to sum.' * bool(apart)}"
            )
            return cells, settled.to_numpy()
        elif policy in ("first", "last"):
            action = f"kept the {policy} of the duplicate values of {name} for "
            action += self.block.places(conflict)
        else:
            first = np.flatnonzero(known & (self.cell == conflict.argmax()))
            found = (f"{values[i]:.15g} in row {table.frame.index[i]}" for i in first)
            raise NpistanError(
                f"{table.name}: duplicate rows disagree on {name} for "
                f"{self.block.places(conflict)}{differing}; the first has {listing(found, 4)}. "
                + self._advice(name, apart, values, rows, count)
            )
        table.use("duplicates")
        table.note(f"{action}{differing} (option duplicates).")
        return cells, settled.to_numpy()

    def _apart(self, rows: np.ndarray, name: str) -> list[str]:
        """The columns that differ among rows of one cell; those of numbers only if no other."""
        _, first, group = np.unique(self.cell[rows], return_index=True, return_inverse=True)
        labels: list[str] = []
        numbers: list[str] = []
        for column in (column for column in self.others if fold(column) != fold(name)):
            codes, texts = self.table.labels(column)
            if (codes[rows] != codes[rows][first][group]).any():
                numeric = all(parse_number(text, ".") is not None for text in texts[:200])
                key = re.search(r"\b(id|no|code|age|sex)\b", names.words(self.table.header(column)))
                (numbers if numeric and not key else labels).append(column)
        return labels or numbers

    def _shown(self, apart: list[str], rows: np.ndarray) -> str:
        def values(column: str) -> str:
            return listing(
                (text or "empty" for text in pd.unique(self.table.text(column)[rows])), 4
            )

        return listing((f"{self.table.header(c)} ({values(c)})" for c in apart[:8]), 8)

    def _against_sum(self, apart: list[str], values: np.ndarray, rows: np.ndarray) -> str:
        """Why the rows are not parts of a whole, with the remedy; empty if they may be."""
        for column in apart:
            header = self.table.header(column)
            labels = [
                words
                for text in pd.unique(self.table.text(column)[rows])[:50]
                if (words := names.words(text))
            ]
            mixed = len({bool(_NO_CASE.search(text)) for text in labels}) > 1 and any(
                re.search(r"\b(cases|confirmed)\b", text) and not _NO_CASE.search(text)
                for text in labels
            )
            if mixed or (fold(header) in names.ROLES["variable"] and fold(header) != "outcome"):
                return (
                    f"Its rows are for different things: choose a {header} with the option select."
                )
            if (label := self._total_label(column, values, rows)) is not None:
                return (
                    f"The rows whose {header} is {label!r} already hold the others. Read those "
                    f'alone with the option select (--select "{header}={label}"), or leave them '
                    "out with the option exclude."
                )
        return ""

    def _total_label(self, column: str, values: np.ndarray, rows: np.ndarray) -> str | None:
        """The label whose rows are the total of the others, by its name or by its values."""
        codes, texts = self.table.labels(column)
        codes, values = codes[rows], values[rows].clip(0)
        group = np.unique(self.cell[rows], return_inverse=True)[1]
        sums = np.bincount(codes, values)
        present = np.unique(codes)
        for code in present[sums[present] >= sums.max()][:20]:
            if names.may_be_total(texts[code]):
                return texts[code]
            whole, parts = (np.bincount(group, values * (own == (codes == code))) for own in (1, 0))
            telling = (whole > 0) & (np.bincount(group, (codes != code) & (values > 0)) > 1)
            equal = np.abs(whole - parts)[telling] <= 0.01 * whole[telling]
            if telling.sum() > 1 and whole[telling].sum() >= 20 and equal.mean() >= 0.9:
                return texts[code]
        return None

    def _advice(
        self, name: str, apart: list[str], values: np.ndarray, rows: np.ndarray, count: bool
    ) -> str:
        if not apart:
            advice = "; or to sum, if every repeated row is another part of the count" * count
            return f"Correct them, or set the option duplicates to first or last{advice}."
        header, label = self.table.header(apart[0]), self.table.text(apart[0])[rows][0]
        choose = f'Choose rows with the option select (--select "{header}={label}")'
        if not count:
            return (
                f"{choose}. If {header} names the NPI, say so with the option columns (--column "
                f'"npi={header}" --column "value={name}"); if {name} is no NPI, name it in the '
                "option ignore."
            )
        as_groups = grouping.advice(self.table, apart[0])
        if objection := self._against_sum(apart, values, rows):
            has_total = self._total_label(apart[0], values, rows) is not None
            return objection + f" {as_groups}" * has_total
        advice = f"{choose}; or, if {header} names places, add it to the region with the option "
        advice += (
            "columns; or, if the rows are parts of one count, set the option duplicates to sum."
        )
        if is_date(label) and not label.isdigit():
            return f"{advice} If they are versions of one count, set it to first or last instead."
        return f"{advice} {as_groups}"

    def _check_not_cases(
        self, name: str, values: np.ndarray, repeated: np.ndarray, differing: str
    ) -> None:
        """Equal rows are copies, unless each of them is one case."""
        sizes = np.bincount(self.cell)
        ones = (values == 1).all() and len(set(sizes[sizes > 0])) > 1
        small = not any((self.table.try_numbers(c, count=True)[0] > 1).any() for c in self.outcomes)
        if (
            self.table.options.duplicates == "stop"
            and small
            and values.any()
            and (differing or ones)
        ):
            raise NpistanError(
                f"{self.table.name}: there are several rows for {self.block.places(repeated)}"
                f"{differing}, and {name} is never above 1. If each row is one case, set the "
                f"option count_rows (--count-rows {name}); if they are parts of a count, set "
                "duplicates to sum; if they are copies, set it to first."
            )

    def _note_partial(self, name: str, known: np.ndarray, cells: np.ndarray) -> None:
        partial = np.zeros_like(self.block.present)
        partial.flat[np.intersect1d(self.cell[~known], cells)] = True
        if partial.any():
            places = self.block.places(partial)
            self.table.note(f"some rows have no {name}, so the sum is of the others for {places}.")

    def _note_negative(self, name: str, values: np.ndarray, rows: np.ndarray) -> None:
        if (negative := rows & (values < 0)).any():
            shown = listing(f"{value:.15g}" for value in np.unique(values[negative]))
            self.table.note(
                f"the sums of {name} include negative values ({shown}), first in row "
                f"{self.table.frame.index[negative.argmax()]}. If one is a code for a hidden "
                "count, name it in the option missing."
            )
