"""From a user's files or DataFrame to a panel."""

import dataclasses
import os
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from npistan._errors import NpistanError, listing, unknown
from npistan._files.account import Account, Source
from npistan._files.checking import findings, gaps, wrong
from npistan._files.checking import groups as group_checks
from npistan._files.combining import combined
from npistan._files.joining.contacts import read_contacts, with_row_names, without_columns_of_rows
from npistan._files.joining.groups import groups_of
from npistan._files.joining.neighbours import read_neighbours
from npistan._files.opening.trimming import open_table
from npistan._files.publishers.oxcgrt import own_name
from npistan._files.publishers.public import recognised
from npistan._files.roles.groups import with_groups, without_groups
from npistan._files.roles.shapes import one_region
from npistan._files.roles.side import read_side
from npistan._files.roles.spells import is_list, read_list
from npistan._files.roles.tidy import read_tidy
from npistan._files.selection import prepared
from npistan._files.tables import names
from npistan._files.tables.block import Block
from npistan._files.tables.cells import fold
from npistan._files.tables.table import Table
from npistan._files.values.dates import iso
from npistan._panel.panel import BY_REGION, Panel, changed, make_panel
from npistan._study.data import BESIDE, Data

PathLike = str | os.PathLike[str]
Input: TypeAlias = str | pd.DataFrame


def read(
    source: PathLike | Iterable[PathLike] | pd.DataFrame,
    interventions: PathLike | pd.DataFrame | None = None,
    *,
    side: PathLike | pd.DataFrame | None = None,
    neighbours: PathLike | pd.DataFrame | None = None,
    contacts: PathLike | pd.DataFrame | None = None,
    **options: Any,
) -> Panel:
    """Read counts and NPIs by region and day.

    Parameters
    ----------
    source
        A file, several files, or a DataFrame. Files are CSV, TSV, Excel or Parquet, perhaps
        gzipped. Those of JHU CSSE, OxCGRT, ECDC, Our World in Data and WHO are recognised.
    interventions
        A separate table of NPIs: columns by region and date, or a list of region, NPI, start
        and end.
    side
        A table by region, or by region and date, whose columns never become NPIs.
    neighbours
        A table with the columns ``region``, ``neighbour`` and, if you like, ``weight``.
    contacts
        For counts with a column ``group``: a table with that column and one for each group, in
        which each row has its group's daily contacts with the others.
    **options
        The fields of :class:`npistan.Data`.

    Returns
    -------
    Panel
        New counts and NPIs, before any masking. ``notes`` says what was changed on the way.

    Notes
    -----
    **Counts.** A wide table's outcome comes from its file name (``cases``, ``confirmed``,
    ``deaths``, ``admissions``) or from ``outcomes``. Headers such as ``TX_cases`` need
    ``outcomes``, unless the regions are two-letter codes. Counts without a region column are of one
    region, named ``all``. In a line list a day without a row is 0, and rows without a date are left
    out. ``population``, ``ifr`` and a ``group`` that never changes within a region describe that
    region.

    **Totals** are differenced. A first total above 0 covers an unknown time, so its day is
    unobserved. After days without a total, the difference covers all of them. A negative total is
    unknown. So is a total of 3 or more that turns to 0, unless counting then starts afresh. Unless
    ``missing`` is set, the usual codes such as -99 are unknown too, except where they pass for
    revisions. A sum with an unknown part is unknown. Counts made from ``rates`` are rounded.

    **Time.** A count over several days stands on its last day, and ``cases_days`` gives its length;
    you can also supply that column. The NPIs in its row hold on the same days, except on those that
    have a row of their own. ``period = 1`` reads every count as one day's.

    - Numbered weeks are ISO, unless ``weeks``, a header or a week 53 says MMWR. Separate columns of
      year and week need one of these to say which.
    - ``2020-03`` is a week only if the header, ``weeks`` or a number above 12 says so. It is a
      month only if the header, ``period`` or a step from 12 to 01 says so.
    - Beside a season such as ``2022/23``, weeks from 40 on are in the first year, and those up to
      20 in the second. The order of the rows places the others.
    - Dates that are always the first, or the last, of a month mean that month, quarter or year. A
      running total on the first is the total up to that day, unless ``dated`` is ``start``.
    - A first and a last day are both included, unless each row ends on the day that the next
      begins.
    - Reports with blanks between them are sums since the last report, if they are too large for
      single days or go on for 8 weeks. With zeros between them they are weekly sums, if three or
      more follow each other with a median of 7 or more.

    **NPIs** can be numbers from 0 to 1, percentages, TRUE or yes. An undeclared column of such
    numbers is an NPI, unless its header says otherwise, it is a fraction that never changes within
    a region, or it tells apart rows that are summed. A column that is nearly an NPI, with a stray 2
    for instance, stops the reading. In a list, overlapping rows give the larger value, and without
    a column of ends a row holds until the next. A region that a list lacks has no NPI in force,
    provided that every region in the list was matched. Days outside a daily table of NPIs are cut,
    unless ``npi_gaps`` is ``carry`` or ``zero``.

    **Side data** are NaN where they are absent, but the last value from before the counts stands
    for their first day. A population that changes is taken on the date of the first count. A week's
    or month's ``tests`` are shared among its days. A variable that the counts also give must agree
    with them.

    **Groups.** A group that a region lacks is unobserved there. Neighbours link each group to the
    same group in the other region. ``contacts`` can also be a matrix saved from R's socialmixr, or
    a table with the columns ``group``, ``contact`` and ``contacts``. ``duplicates="sum"`` adds the
    groups up, unless you name their column or give contacts. It never adds a total to its parts,
    nor a county to its namesake.

    **Public sources.**

    - JHU's provinces are summed where a country has no row of its own. Territories, Hong Kong and
      Macau are regions of their own. Its US files give counties, or with ``subnational`` their sums
      by state.
    - OxCGRT gives national totals, and the policy for the majority where that depends on
      vaccination. Its own counts are used only if no other file has any. C1 to C8 and H6 are read
      by default, and E1, E2, H1, H2, H3, H7 and H8 on request.
    - Our World in Data's aggregates, such as World, are left out. WHO's blanks are unobserved.
    - In the COVIDNPIs files, the first day holds the first total, and mobility is a covariate.

    **Files.** Titles, comments, footnotes and a last row of totals are passed over. The encoding,
    decimal mark and order of dates are detected. The reading stops where they are ambiguous, as in
    ``1.234`` or ``01/02/2020``, and for UTF-16 without a byte-order mark. Times of day are dropped.
    Region names stay text, so ``NA`` and ``007`` survive. npistan writes text that a spreadsheet
    would run as a formula with a leading apostrophe, which reading removes.

    **Limits.** A file can have 2 GB once unpacked, and a text file 25,000 columns. The data can
    have 20,000 regions, 11,000 days in the years 1700 to 2200, ordinal levels up to 20, and 500
    million values in all.

    Examples
    --------
    >>> import npistan, pandas as pd
    >>> table = pd.DataFrame({"region": "A", "date": ["2020-03-01", "2020-03-02"], "cases": [3, 5]})
    >>> npistan.read(table.assign(masks=[0, 1]))
    Panel(1 regions, 2020-03-01 to 2020-03-02, outcomes ['cases'], 1 NPIs)
    """
    if "files" in options:
        raise NpistanError("Pass the files as the first argument of read, not as an option.")
    if isinstance(source, pd.DataFrame):
        data = Data(**options)
        sources: Sequence[str | pd.DataFrame] = [source]
    else:
        data = Data(files=source, **options)
        sources = data.files
    beside = dict(zip(BESIDE, (interventions, side, neighbours, contacts), strict=True))
    inputs = {
        part: given if isinstance(given, pd.DataFrame) else getattr(Data(**{part: given}), part)
        for part, given in beside.items()
    }
    return _read(sources, inputs, data)


def read_data(
    data: Data, table: pd.DataFrame | None = None, declared: Collection[str] = ()
) -> Panel:
    """The panel that a ``[data]`` table describes; ``table`` stands in for its files.

    ``declared`` are the columns whose role the caller settles by name; ``*`` stands for all.
    """
    sources: Sequence[Input] = data.files if table is None else [table]
    return _read(sources, {part: getattr(data, part) for part in BESIDE}, data, declared)


def _read(
    sources: Sequence[Input],
    inputs: Mapping[str, Input | None],
    options: Data,
    declared: Collection[str] = (),
) -> Panel:
    """``inputs`` are the tables beside the counts, by their options."""
    if not sources:
        raise NpistanError("There is nothing to read. Name at least one file of counts.")
    account = Account()
    tables, named = _tables(sources, inputs, options, account)
    beside = named.get("side")
    blocks = _blocks(tables, len(sources))
    if not any(block.counts for block in blocks):
        raise _no_counts(tables)
    groups = groups_of([block for block in blocks if block.counts])
    if "contacts" in named and not groups:
        raise without_groups(blocks[0].name)
    if beside:
        group_checks.check_no_other_column(beside, groups)
    side = None
    if beside:
        own = [table for table in tables[:1] if not table.layout.name]
        side = read_side(beside, beside.find(*names.shared_region([*own, beside])), blocks), beside
    _check_declared([*blocks, *(side[:1] if side else ())], tables, options)
    blocks = _chosen_npis(blocks, tables, options)
    del tables
    for block in () if "*" in declared else blocks:
        wrong.check_npis(block, declared)
    base, whole = combined(blocks, side, groups, options, account)
    wrong.check_regions(base)
    wrong.check_population(base)
    for outcome in base.counts:
        gaps.check_spans(base, outcome, account)
        gaps.settle_gaps(base, outcome, options, account)
        findings.note_oddities(base, outcome, options, account)
    coords = _coordinates(base, whole, named)
    outcomes = options.outcomes or sorted(base.counts, key=lambda name: name != "cases")
    group = {"group": np.array(base.groups * len(base.areas), dtype=object)} if groups else {}
    panel = make_panel(
        base.regions,
        pd.date_range(iso(base.first), periods=base.n_days),
        {name: base.counts[name] for name in outcomes},
        base.npis,
        span=base.span,
        extra=group | base.extra,
        covariates=tuple(name for name in base.npis if name in base.covariates),
        notes=account.closed(options),
        revised=base.revised,
    )
    if taken := [name for name in (*coords, *["contacts"] * bool(groups)) if name in base.extra]:
        raise NpistanError(
            f"{taken[0]!r} is a name that npistan uses itself here. Give that column another with "
            "the option columns, or name it in the option ignore."
        )
    return changed(panel, dataset=panel.dataset.assign_coords(coords)) if coords else panel


def _coordinates(base: Block, whole: Block, named: Mapping[str, Table]) -> dict[str, Any]:
    """What links the rows of a panel: their regions, neighbours and contacts."""
    coords: dict[str, Any] = {}
    groups, places = base.groups, base.areas
    if groups:
        coords["place"] = "region", np.array(places, dtype=object).repeat(len(groups))
    if neighbours := named.get("neighbours"):
        weights = np.kron(read_neighbours(neighbours, whole, places), np.eye(len(groups) or 1))
        coords["neighbour"] = np.array(base.regions, dtype=object)
        coords["neighbours"] = ("region", "neighbour"), weights
    if contacts := named.get("contacts"):
        matrix = read_contacts(contacts, groups)
        coords["contact"] = np.array(groups, dtype=object)
        coords["contacts"] = ("region", "contact"), np.tile(matrix, (len(places), 1))
    return coords


def _tables(
    sources: Sequence[Input], inputs: Mapping[str, Input | None], options: Data, account: Account
) -> tuple[list[Table], dict[str, Table]]:
    """The tables of counts and NPIs, and the others by option; columns named and rows chosen."""
    parts = {part: source for part, source in inputs.items() if source is not None}
    if isinstance(matrix := parts.get("contacts"), pd.DataFrame):
        parts["contacts"] = with_row_names(matrix)
    tables = _opened([*(("files", s) for s in sources), *parts.items()], options, account)
    named = {}
    if "neighbours" in parts:  # The options that name columns and choose rows are not for it.
        named["neighbours"] = tables.pop(len(sources) + list(parts).index("neighbours"))
    saved = tables[-1] if "contacts" in parts else None
    tables = prepared(tables, options)
    if saved:
        named["contacts"] = without_columns_of_rows(tables.pop(), saved)
    n_read = len(tables) - ("side" in parts)
    tables = [*map(recognised, tables[:n_read]), *tables[n_read:]]
    tables = with_groups(tables, len(sources), "contacts" in parts)
    if "side" in parts:
        named["side"] = tables.pop()
    return tables, named


def _opened(given: Sequence[tuple[str, Input]], options: Data, account: Account) -> list[Table]:
    """Each input, opened under its own options."""
    sources = [
        Source.of(s if isinstance(s, str) else None, (part, str(place)), options, account)
        for place, (part, s) in enumerate(given, 1)
    ]
    for key in options.per_file:
        if not any(key in source.own for source in sources):
            choices = (Path(s).name if isinstance(s, str) else part for part, s in given)
            raise unknown("file (in per_file)", key, choices)
    frames = [None if isinstance(s, str) else s for _, s in given]
    return list(map(open_table, sources, frames))


def _blocks(tables: list[Table], n_counted: int) -> list[Block]:
    """One block for each table, of which the first ``n_counted`` are read for their counts too."""
    own = [table for table in tables if not table.layout.name]
    # A tracker's counts are copies of other sources', used only if no such source is given.
    trackers_only = all(table.layout.tracker for table in tables[:n_counted])
    blocks: list[Block] = []
    for i, table in enumerate(tables):
        with_counts = i < n_counted and (trackers_only or not table.layout.tracker)
        region = table.find(*names.shared_region(own))
        if i >= n_counted:
            group_checks.check_no_other_column(table, [g for b in blocks for g in b.groups])
        if is_list(table) and not (with_counts and table.options.count_rows):
            if region is None and blocks and blocks[0].areas == [names.EVERYWHERE]:
                table, region = one_region(table)
            block = read_list(table, region)
        else:
            block = read_tidy(table, region, with_counts, blocks)
        if i == 0 and n_counted == 1 and not block.counts:
            raise _no_counts(tables[:1])
        if not (block.counts or block.npis or block.spells or block.extra or block.tracker):
            raise NpistanError(
                f"{table.name} has no {'counts or ' * with_counts}NPIs to read; its headers are "
                f"{names.headers(table)}. NPIs are columns of values from 0 to 1, or a "
                "list with the columns region, npi, start and end. See the options columns, "
                "outcomes, npis and levels."
            )
        blocks.append(block)
    return blocks


def _no_counts(tables: Sequence[Table]) -> NpistanError:
    return NpistanError(
        f"{listing(table.name for table in tables)} has no column of "
        f"{' or '.join(tables[0].options.outcomes or ('cases', 'deaths'))}; its headers are "
        f"{names.headers(tables[0])}. Name it with the option columns (--column cases=HEADER), or "
        "name other counts with the option outcomes. If each row is one case, set the option "
        "count_rows (--count-rows cases)."
    )


def _npi_names(block: Block) -> list[str]:
    return list(dict.fromkeys([*block.npis, *(spell.npi for spell in block.spells or [])]))


def _check_declared(blocks: Sequence[Block], tables: Sequence[Table], options: Data) -> None:
    found = {
        part
        for block in blocks
        for name in (*block.counts, *block.extra, *block.declared, *_npi_names(block))
        for part in (name, name.partition(">=")[0])
    } | {"group" for block in blocks if block.members}
    for role in ("outcomes", "levels", "covariates", "keep"):
        for name in getattr(options, role):
            if name in names.RESERVED and (role == "outcomes" or name not in BY_REGION):
                raise NpistanError(
                    f"{name!r} in {role} is a name that npistan uses itself. Give the column "
                    "another with the option columns."
                )
            if name not in found:
                headers = dict.fromkeys(table.header(h) for table in tables for h in table.headers)
                raise unknown(f"column (in {role})", name, headers)


def _chosen_npis(blocks: list[Block], tables: Sequence[Table], options: Data) -> list[Block]:
    """Apply ``npis``, where an ordinal column stands for all its levels."""
    if not options.npis:
        return blocks
    offered = [name for block in blocks for name in _npi_names(block)]
    kept = set(options.covariates)
    for wanted in (name for name in options.npis if name not in options.covariates):
        keys = {fold(wanted), fold(own_name(wanted))}
        hits = [n for n in offered if keys & {fold(n), fold(n.partition(">=")[0])}]
        if not hits:
            headers = (table.header(h) for table in tables for h in table.headers)
            choices = (name for name in (*offered, *headers) if name != wanted)
            raise unknown("NPI", wanted, dict.fromkeys(choices))
        kept.update(hits)
    whole = set(options.levels) - {name.partition(">=")[0] for name in kept}
    kept.update(name for name in offered if name.partition(">=")[0] in whole)
    return [
        dataclasses.replace(
            block,
            npis={name: values for name, values in block.npis.items() if name in kept},
            spells=block.spells and [spell for spell in block.spells if spell.npi in kept],
        )
        for block in blocks
    ]
