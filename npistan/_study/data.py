"""Where the data are and how to read them: the ``[data]`` table of a study file."""

import datetime
import os
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, Self, get_args

from pydantic import (
    BeforeValidator,
    Field,
    PositiveFloat,
    PositiveInt,
    field_validator,
    model_validator,
)

from npistan._errors import NpistanError, unknown
from npistan._settings import Settings, plain

Weekday = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]


def _text(value: Any) -> Any:
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return str(value) if type(value) is int else value


def _several(value: Any) -> Any:
    return (value,) if isinstance(value, str | os.PathLike | datetime.date) else value


Text = Annotated[str, BeforeValidator(_text)]
Names = Annotated[tuple[Text, ...], BeforeValidator(_several)]


def _cells(value: Any) -> Any:
    """One or several cells, as the text that a file has."""
    cells = value if isinstance(value, list | tuple | set) else [value]
    return tuple(str(c) if isinstance(c, int | float | datetime.date) else c for c in cells)


def _day(value: Any) -> Any:
    if isinstance(value, str) and value not in (words := (*get_args(Weekday), "stalled")):
        try:
            return datetime.date.fromisoformat(value)
        except ValueError:
            raise unknown("day", value, (*words, "a date like 2020-12-25")) from None
    return value


Cells = Annotated[tuple[str, ...], BeforeValidator(_cells)]
SomeCells = Annotated[Cells, Field(min_length=1)]
Day = Annotated[Weekday | Literal["stalled"] | datetime.date, BeforeValidator(_day)]
# The tables that are read beside those of counts.
BESIDE = ("interventions", "side", "neighbours", "contacts")
# The options that can differ from file to file.
PER_FILE = (
    *("columns", "outcomes", "select", "exclude", "ignore", "missing", "rename", "scale"),
    *("count_rows", "cumulative", "totals", "period", "dated", "weeks", "duplicates"),
    *("add_columns", "rates", "date_order", "decimal", "encoding", "sheet"),
)


class Data(Settings):
    """Where the data are and how to read them.

    Attributes
    ----------
    files
        Tables of counts, with or without NPIs.
    interventions
        A separate table of NPIs.
    side
        A table by region, or by region and date, whose columns never become NPIs. Models look
        for ``population``, ``latitude``, ``tests``, ``variant_share`` and ``vaccinated_share``.
    neighbours
        A table with the columns ``region``, ``neighbour`` and, if you like, ``weight``. Without
        it, the model ``general`` lets regions mix by their populations.
    contacts
        For counts by ``group``: a table with a column ``group`` and one column for each group,
        in which each row has its group's daily contacts with the others.
    source
        The name of a published data set, in place of ``files``.
    columns
        The header to use for a name, as in ``{"region": "Kreis", "cases": "Fälle"}``. Of
        several headers, each file uses those that it has, and joins them: county and state, year
        and week, season and week, year and month, or a first and a last day.
    add_columns
        The outcomes that are the sum of the several headers that ``columns`` gives them.
    rates
        By outcome, the number of people that its values are per: ``{"cases": 100_000}``. A
        ``population`` turns them into counts.
    select, exclude
        By header, the values of the rows to read, or to leave out; ``""`` is an empty cell.
    ignore
        Columns to leave out; ``"*"`` keeps every undeclared column from becoming an NPI.
    missing
        Codes that stand for an unknown value, such as ``-1`` or ``"<5"``.
    rename
        New names for regions, by their names in the files.
    scale
        By NPI or other column, the value that stands for 1: 100 for percentages.
    count_rows
        The outcome of which each row of a line list is one event.
    outcomes
        The columns of counts. By default ``cases`` and ``deaths``, or else ``admissions``.
    npis
        The NPIs to use. By default every column of values from 0 to 1; one that moves like a
        measurement must be named.
    levels
        Ordinal columns; ``school`` becomes ``school>=1``, ``school>=2`` and so on.
    covariates
        Real-valued columns that get an effect, as an NPI does.
    keep
        Numeric columns to carry along in ``Panel.dataset``, with no effect.
    regions, start, end
        The regions to use, and the first and last day.
    cumulative
        Whether counts are running totals. By default they are not, and a table in which they
        seem to be is refused.
    totals
        The outcomes that are running totals, if only some are.
    weeks
        The calendar of numbered weeks: ``iso`` (from Monday) or ``mmwr`` (from Sunday).
    period
        The number of days that each count covers, or ``month``. By default 1, or as the dates
        show.
    dated
        Whether such a count is dated at the end or the start of its period. By default the end,
        unless the date column's header says otherwise.
    catch_up
        Days on which a zero or blank means that the next report includes the day: days of the
        week, dates, or ``stalled`` for every zero between large counts.
    negatives
        What a fit does with negative counts. ``auto`` masks them if the source revises its
        totals, and stops otherwise.
    gaps
        What a day without a count is, inside a series: ``missing``, ``zero``, reported
        ``later``, or a reason to ``stop``.
    duplicates
        What to do with rows that share a region and date but disagree.
    npi_gaps
        What to do where an NPI has no value: ``stop``, ``carry`` the last value, or take
        ``zero``. ``auto`` carries it over absent rows and OxCGRT's blanks, and stops otherwise.
    scope
        Whether an OxCGRT measure must be ``general``, or ``any`` targeted one counts too.
    subnational
        Read JHU's provinces and OxCGRT's states instead of countries.
    date_order, decimal, encoding, sheet
        How the file was saved, where it does not show.
    per_file
        Options for one file, under its name, its place among the files from ``"1"`` on, or
        ``interventions``, ``side``, ``neighbours`` or ``contacts``.
    """

    PATH_FIELDS: ClassVar[tuple[str, ...]] = ("files", *BESIDE)

    files: Names = ()
    interventions: Text | None = None
    side: Text | None = None
    neighbours: Text | None = None
    contacts: Text | None = None
    source: str | None = None

    columns: dict[str, str | SomeCells] = Field(default_factory=dict)
    outcomes: Names = ()
    npis: Names = ()
    levels: Names = ()
    covariates: Names = ()
    keep: Names = ()

    regions: Names = ()
    start: datetime.date | None = None
    end: datetime.date | None = None

    cumulative: bool | None = None
    period: Annotated[PositiveInt, Field(le=366)] | Literal["month"] | None = None
    dated: Literal["end", "start"] | None = None
    catch_up: Annotated[tuple[Day, ...], BeforeValidator(_several)] = ()

    negatives: Literal["auto", "stop", "mask", "zero"] = "auto"
    gaps: Literal["missing", "zero", "later", "stop"] = "missing"
    duplicates: Literal["stop", "first", "last", "sum"] = "stop"
    npi_gaps: Literal["auto", "stop", "carry", "zero"] = "auto"

    scope: Literal["general", "any"] = "general"
    subnational: bool = False

    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    sheet: Text | None = None

    select: dict[str, SomeCells] = Field(default_factory=dict)
    exclude: dict[str, SomeCells] = Field(default_factory=dict)
    ignore: Names = ()
    missing: Cells = ()
    rename: dict[Text, Text] = Field(default_factory=dict)
    scale: dict[str, PositiveFloat] = Field(default_factory=dict)
    count_rows: str | None = None
    totals: Names = ()
    weeks: Literal["iso", "mmwr"] | None = None
    add_columns: Names = ()
    rates: dict[str, PositiveFloat] = Field(default_factory=dict)
    per_file: dict[Text, dict[str, Any]] = Field(default_factory=dict)

    @property
    def paths(self) -> list[str]:
        """Every file that is read."""
        return [*self.files, *filter(None, (getattr(self, name) for name in BESIDE))]

    @field_validator("per_file")
    @classmethod
    def _file_options(cls, tables: Mapping[str, Mapping[str, Any]]) -> Any:
        checked = {}
        for file, given in tables.items():
            try:
                for key in (key for key in given if key not in PER_FILE):
                    raise unknown("option for one file", key, PER_FILE)
                checked[file] = plain(cls(**given))
            except NpistanError as error:
                raise ValueError(f"{file}: {error}") from error
        return checked

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.start and self.end and self.start > self.end:
            raise ValueError(f"start ({self.start}) is after end ({self.end}). Swap them.")
        if self.totals and self.cumulative:
            raise ValueError("cumulative is for all counts, and totals for some. Choose one.")
        for name in (
            self.count_rows,
            *(n for own in self.per_file.values() for n in own.get("outcomes", ())),
        ):
            if name and self.outcomes and name not in self.outcomes:
                raise ValueError(f"{name!r} is to be read, but is not in outcomes. Add it there.")
        roles: dict[str, str] = {}
        for role in ("outcomes", "levels", "covariates", "keep"):
            for name in getattr(self, role):
                if roles.setdefault(name, role) != role:
                    raise ValueError(f"{name!r} is in both {roles[name]} and {role}. Choose one.")
        return self
