"""Counts and NPIs on a complete grid of regions and days."""

import dataclasses
import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

BY_REGION = ("group", "population", "ifr")  # Variables that describe a region, in any table.


@dataclass(frozen=True, eq=False)
class Panel:
    """Counts and NPIs by region and day. Make one with :func:`npistan.read`.

    Attributes
    ----------
    dataset
        ``counts`` (outcome, region, date), NaN where not observed; ``span`` (the same), the
        number of days that a count covers, ending on its date; ``active`` (region, date, npi);
        and any other variable by region, such as ``group`` or ``population``, or by region and
        date. Any ``neighbours`` (region, neighbour) are a coordinate. With groups such as ages,
        ``region`` has an entry for each region and group, labelled ``"Kiel: child"``. The
        coordinate ``place`` then gives its region, ``group`` its group, and any coordinate
        ``contacts`` (region, contact) its daily contacts with each group.
    covariates
        The entries of ``npi`` that are real-valued, not shares from 0 to 1.
    notes
        What was changed, masked or dropped on the way, in order.
    revised
        Whether the source revises its totals, so that negative counts are to be expected.
    """

    dataset: xr.Dataset
    covariates: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    revised: bool = False

    @property
    def regions(self) -> list[str]:
        """The labels of the arrays' rows: the regions, or each group of each region."""
        return [str(name) for name in self.dataset["region"].values]

    @property
    def places(self) -> list[str]:
        """The names of the regions, each once. Without groups, these are ``regions``."""
        if "place" not in self.dataset.coords:
            return self.regions
        return list(dict.fromkeys(map(str, self.dataset["place"].values)))

    @property
    def groups(self) -> list[str]:
        """The groups into which every region is divided, such as ages; or none."""
        if "place" not in self.dataset.coords:
            return []
        return list(dict.fromkeys(map(str, self.dataset["group"].values)))

    @property
    def outcomes(self) -> list[str]:
        """The names of the counts, such as ``cases`` and ``deaths``."""
        return [str(name) for name in self.dataset["outcome"].values]

    @property
    def npis(self) -> list[str]:
        """The names of all columns that get an effect: NPIs, and any covariates."""
        return [str(name) for name in self.dataset["npi"].values]

    @property
    def dates(self) -> pd.DatetimeIndex:
        """Every day from the first to the last."""
        return pd.DatetimeIndex(self.dataset["date"].values)

    @property
    def counts(self) -> np.ndarray:
        """Outcome by region by day."""
        return self.dataset["counts"].values

    @property
    def span(self) -> np.ndarray:
        """Outcome by region by day."""
        return self.dataset["span"].values

    @property
    def active(self) -> np.ndarray:
        """Region by day by NPI."""
        return self.dataset["active"].values

    def fingerprint(self) -> str:
        """A SHA-256 of the labels and values; the notes do not count."""
        digest = hashlib.sha256(json.dumps(self.covariates).encode())
        for name in sorted(map(str, self.dataset.variables)):
            values = self.dataset[name].values
            if values.dtype.kind in "OUT":
                content = json.dumps([str(value) for value in values.ravel()]).encode()
            elif values.dtype.kind == "M":
                content = values.astype("datetime64[D]").astype("<i8").tobytes()
            else:
                content = np.where(np.isnan(values), np.nan, values + 0.0).astype("<f8").tobytes()
            digest.update(name.encode() + content)
        return digest.hexdigest()

    def to_frame(self) -> pd.DataFrame:
        """The tidy table. An outcome with counts that cover several days has ``<outcome>_days``."""
        n_regions, n_days = len(self.regions), len(self.dates)
        keys = {"region": "place", "group": "group"} if self.groups else {"region": "region"}
        columns: dict[str, Any] = {
            key: self.dataset[name].values.astype(object).repeat(n_days)
            for key, name in keys.items()
        }
        columns["date"] = np.tile(self.dates, n_regions)
        for outcome, counts, span in zip(self.outcomes, self.counts, self.span, strict=True):
            seen = ~np.isnan(counts)
            whole = np.array_equal(counts[seen], counts[seen].round())
            columns[outcome] = pd.array(counts.ravel(), dtype="Int64") if whole else counts.ravel()
            if (span[seen] > 1).any():
                columns[f"{outcome}_days"] = pd.array(np.where(seen, span, np.nan).ravel(), "Int64")
        for index, npi in enumerate(self.npis):
            columns[npi] = self.active[:, :, index].ravel()
        for name, variable in self.dataset.drop_vars(["counts", "span", "active"]).items():
            values = variable.values
            columns[str(name)] = values.repeat(n_days) if values.ndim == 1 else values.ravel()
        return pd.DataFrame(columns)

    def __repr__(self) -> str:
        groups = f"groups {self.groups}, " * bool(self.groups)
        return (
            f"Panel({len(self.places)} regions, {groups}{self.dates[0]:%Y-%m-%d} to "
            f"{self.dates[-1]:%Y-%m-%d}, outcomes {self.outcomes}, {len(self.npis)} NPIs)"
        )


def make_panel(
    regions: Sequence[str],
    dates: Sequence[Any] | pd.DatetimeIndex,
    counts: Mapping[str, ArrayLike],
    active: Mapping[str, ArrayLike],
    *,
    span: Mapping[str, ArrayLike] | None = None,
    extra: Mapping[str, ArrayLike] | None = None,
    **fields: Any,
) -> Panel:
    """A panel from region-by-day arrays on consecutive dates; ``extra`` may be by region alone."""
    shape = (len(regions), len(dates))
    cells = ("outcome", "region", "date")
    spans = [np.where(np.isnan(own), 1, (span or {}).get(name, 1)) for name, own in counts.items()]
    npis = np.array(list(active.values()), dtype=float).reshape(len(active), *shape)
    variables: dict[str, Any] = {
        "counts": (cells, np.array(list(counts.values()), dtype=float).reshape(-1, *shape)),
        "span": (cells, np.array(spans, dtype=np.int32).reshape(-1, *shape)),
        "active": (("region", "date", "npi"), np.moveaxis(npis, 0, -1)),
    }
    for name, values in (extra or {}).items():
        variables[name] = (("region", "date")[: np.ndim(values)], np.asarray(values))
    coords = {
        "outcome": np.array(list(counts), dtype=object),
        "region": np.array(list(regions), dtype=object),
        "date": pd.DatetimeIndex(dates).as_unit("ns"),
        "npi": np.array(list(active), dtype=object),
    }
    return Panel(xr.Dataset(variables, coords), **fields)


def changed(
    panel: Panel, note: str | None = None, dataset: xr.Dataset | None = None, **values: np.ndarray
) -> Panel:
    """A copy with another dataset, or new values for some variables, and one more note."""
    dataset = panel.dataset if dataset is None else dataset
    dataset = dataset.assign({name: (dataset[name].dims, new) for name, new in values.items()})
    return dataclasses.replace(
        panel,
        dataset=dataset,
        covariates=tuple(name for name in panel.covariates if name in dataset["npi"].values),
        notes=(*panel.notes, note) if note else panel.notes,
    )
