"""What the results of all three suites share."""

import os
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, Self

import pandas as pd
import xarray as xr

from npistan._checks.plans import Plan, progress
from npistan._errors import NpistanError
from npistan._fit.approximate import marked
from npistan._fit.folder import results
from npistan._fit.folder.layout import names_of
from npistan._fit.folder.stored import dataset_bytes, read_dataset
from npistan._output import csv_text
from npistan._runner.folder import BROKEN, FINISHED, STATES, Task
from npistan._source.study import Study, parse_toml

Summaries = Iterator[tuple[int, xr.Dataset]]  # of each finished condition, with its position


class Result:
    """A suite's results as one labelled ``dataset``, and tables drawn from it."""

    _KIND: ClassVar[str]
    _TABLES: ClassVar[tuple[str, ...]]  # the methods whose tables are written as CSV

    def __init__(self, dataset: xr.Dataset) -> None:
        self.dataset = dataset

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read the results from their run folder, or from their netCDF file."""
        path = Path(path) / f"{cls._KIND}.nc" if Path(path).is_dir() else Path(path)
        if not path.is_file():
            raise NpistanError(f"There is no {path}. Check the path, or run `npistan resume`.")
        dataset = read_dataset(path)
        if dataset.attrs.get("suite") != cls._KIND:
            raise NpistanError(f"{path} holds no {cls.__name__}. Choose {cls._KIND}.nc.")
        return cls(dataset)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the netCDF file, and each table as CSV. No file of your own is replaced."""
        with results.opened(Path(folder), self.study) as record:
            record.require(names_of(self._KIND))
        self._write(Path(folder))

    def _write(self, folder: Path) -> None:
        """At the end of a run, which refused the user's files when it began."""
        files = self._files()
        with results.opened(folder, self.study) as record:
            results.replace(record, self._KIND, files)

    def _files(self) -> dict[str, str | bytes]:
        files: dict[str, str | bytes] = {f"{self._KIND}.nc": dataset_bytes(self.dataset)}
        for name in ("conditions", *self._TABLES * self._has_fits):
            table = marked(getattr(self, name)(), self.approximate)
            files[f"{self._KIND}_{name}.csv"] = csv_text(table)
        return files

    @cached_property
    def study(self) -> Study:
        """The study that the conditions vary."""
        return Study(**parse_toml(self.dataset.attrs["study"]))

    @property
    def complete(self) -> bool:
        """Whether every condition has a fit, converged or not."""
        return bool(self.conditions()["state"].isin(FINISHED).all())

    @property
    def approximate(self) -> bool:
        """Whether any fit is approximate. :meth:`conditions` then has a column of that name."""
        return "approximate" in self.dataset.coords and bool(self.dataset["approximate"].any())

    def conditions(self) -> pd.DataFrame:
        """Each condition's labels, ``state``, ``seconds``, ``message`` and folder ``key``."""
        coords = self.dataset["condition"].coords
        columns = {name: coords[name].values for name in self.dataset.attrs["columns"].split()}
        return pd.DataFrame(columns, index=pd.Index(coords["condition"].values, name="condition"))

    def converged_only(self) -> Self:
        """A copy without the fits that did not converge."""
        return type(self)(self.dataset.isel(condition=self._is("state", "not converged") == 0))

    def __repr__(self) -> str:
        counts = self.conditions()["state"].value_counts()
        states = ", ".join(f"{counts[state]} {state}" for state in STATES if state in counts)
        heading = f"{type(self).__name__} of {self.study.name}: {states}"
        if counts.index.isin(BROKEN).any():
            heading += ". `npistan status` says what went wrong."
        if self.approximate:
            heading += f"\n{self._approximation()}"
        return "\n\n".join([heading, *(self._shown() if self._has_fits else [])])

    def _approximation(self) -> str:
        rough = self.dataset["approximate"].values
        text = f"APPROXIMATE fits: {rough.sum()} of {len(rough)}."
        if failed := (rough & self._is("state", "not converged")).sum():
            text += (
                f" {failed} FAILED their diagnostic, and count as not converged: "
                "--refit failed fits them exactly."
            )
        return text

    @classmethod
    def _collect(cls, plan: Plan, folder: Path | None) -> Self:
        """From whatever has finished in the folder."""
        table = progress(plan, folder)
        coords = {str(name): ("condition", _array(column)) for name, column in table.items()}
        attrs = {"suite": cls._KIND, "study": plan["study"], "columns": " ".join(table.columns[1:])}
        result = cls(xr.Dataset(coords=coords, attrs=attrs))
        if folder is None or not result._has_fits:
            return result
        summaries = (
            (position, read_dataset(Task.within(folder, row.key).path / "summary.nc"))
            for position, row in enumerate(table.itertuples())
            if row.state in FINISHED
        )
        return cls(result._filled(plan, folder, summaries))

    def _filled(self, plan: Plan, folder: Path, summaries: Summaries) -> xr.Dataset:
        raise NotImplementedError

    def _at_ends(self) -> set[str]:
        """The conditions that set the ends of a range, in a suite that reports ranges."""
        raise NotImplementedError

    def _shown(self) -> list[str]:
        raise NotImplementedError

    def _is(self, label: str, *values: object) -> Any:
        return self.dataset[label].isin(values).values

    @property
    def _has_fits(self) -> bool:
        return bool(self._is("state", *FINISHED).any())

    @property
    def _fitted(self) -> xr.Dataset:
        """The dataset with its finished conditions only."""
        if not self._has_fits:
            raise NpistanError("No fit has finished. See conditions(), or `npistan status`.")
        return self.dataset.isel(condition=self._is("state", *FINISHED))


def frame(array: xr.DataArray) -> pd.DataFrame:
    """A two-dimensional array as a table."""
    return pd.DataFrame(array.to_pandas())


def not_converged(dataset: xr.Dataset) -> int:
    return int((dataset["state"] == "not converged").sum())


def _array(column: pd.Series) -> Any:
    return column.to_numpy(None if column.dtype.kind in "bif" else object)
