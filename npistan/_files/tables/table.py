"""A table, and the names under which its columns are known."""

import dataclasses
import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from npistan._errors import unknown
from npistan._files.tables.cells import Cells, fold, run_together

_ASIDE = "⊘"  # Before the name of a column that takes no role.


def is_aside(column: str) -> bool:
    return column.startswith(_ASIDE)


@dataclass(frozen=True, eq=False)
class Table(Cells):
    """Columns that can be found, renamed, built and set aside."""

    mapped: frozenset[str] = frozenset()  # Names that the option columns gave.
    built: frozenset[str] = frozenset()  # Columns made of several others.
    spent: frozenset[str] = frozenset()  # Columns that have served to select or build.
    stacked: frozenset[str] = frozenset()  # Columns that are blank in each other's rows.
    group: str | None = None  # The column that divides its regions into groups.

    @functools.cached_property
    def _keys(self) -> dict[str, str]:
        return {key(header): header for key in (run_together, fold) for header in self.headers}

    def find(self, *names: str) -> str | None:
        """The header that matches the earliest of these names."""
        for name in names:
            if name in self.frame.columns:
                return name
            for key in (fold(name), run_together(name)):
                if key in self._keys:
                    return self._keys[key]
        return None

    def need(self, *names: str) -> str:
        if (header := self.find(*names)) is None:
            raise unknown(f"column of {self.name}", names[0], self.headers)
        return header

    def saved(self, *headers: str) -> str | None:
        """The column that had the earliest of these headers in the file."""
        for header in headers:
            for key in (str, fold, run_together):
                wanted = key(header)
                for column in self.headers:
                    if key(self.header(column)) == wanted:
                        return column
        return None

    def need_saved(self, *headers: str) -> str:
        return self.saved(*headers) or self.need(*headers)

    def with_(self, **changes: Any) -> "Table":
        return dataclasses.replace(self, **changes)

    def holding(self, frame: pd.DataFrame) -> "Table":
        return self.with_(frame=frame)

    def declaring(self, **options: Any) -> "Table":
        """With other options, for this table alone."""
        return self.with_(
            source=dataclasses.replace(self.source, options=self.options.replace(**options))
        )

    def _renamed(self, new: Mapping[str, str], remark: str = "") -> "Table":
        origin = {name: header for name, header in self.origin.items() if name not in new}
        origin |= {name: self.header(old) + remark for old, name in new.items()}
        spent = frozenset(new.get(column, column) for column in self.spent)
        return self.with_(frame=self.frame.rename(columns=new), origin=origin, spent=spent)

    def aside(self, columns: Iterable[str], remark: str = "") -> "Table":
        """With some columns kept from every role. They can still tell rows apart."""
        new: dict[str, str] = {}
        for column in columns:
            new[column] = _ASIDE + column
            while new[column] in self.frame.columns:
                new[column] += _ASIDE
        return self._renamed(new, remark) if new else self

    def named(self, new: Mapping[str, str]) -> "Table":
        """With columns renamed; any that had one of the new names is set aside."""
        displaced = [h for name in new.values() if (h := self.find(name)) and h not in new]
        return self.aside(displaced)._renamed(new) if new else self

    def adding(self, name: str, values: Any, header: str) -> "Table":
        """With a new column, which the account traces to ``header``."""
        table = self.aside(filter(None, [self.find(name)]))
        frame = table.frame.assign(**{name: values})
        return table.with_(frame=frame, origin={**table.origin, name: header})

    def combined(
        self, name: str, parts: Sequence[str], join: Callable[[list[str]], str]
    ) -> "Table":
        """With one column made from the texts of several."""
        found = [self.labels(part) for part in parts]
        rows, distinct = pd.MultiIndex.from_arrays([codes for codes, _ in found]).factorize()
        texts = [
            join([own[1][code] for own, code in zip(found, codes, strict=True)])
            for codes in distinct
        ]
        table = self.with_(spent=self.spent | set(parts), built=self.built | {name}).aside(parts)
        header = " and ".join(map(self.header, parts))
        return table.adding(name, np.array(texts, dtype=object)[rows], header)

    def relabelled(self, column: str, new: Mapping[str, str]) -> "Table":
        if not new:
            return self
        codes, texts = self.labels(column)
        cells = np.array([new.get(text, text) for text in texts], dtype=object)[codes]
        return self.holding(self.frame.assign(**{column: cells}))

    def repeats(self, *columns: str | None) -> bool:
        """Whether two rows of one group agree in all these columns."""
        keys = list({column for column in (*columns, self.group) if column})
        return bool(self.frame[keys].duplicated().any()) if keys else len(self.frame) > 1

    def where(self, rows: np.ndarray) -> "Table":
        return self if rows.all() else self.holding(self.frame[rows])
