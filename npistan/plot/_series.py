"""Counts and R over time, region by region."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import dates as mdates
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from npistan._errors import NpistanError
from npistan._fit.forward import draw_counts, over_spans
from npistan._fit.result import Fit
from npistan._interpret.context import share_npis
from npistan._interpret.scenario import Scenario
from npistan._panel.panel import Panel
from npistan._panel.seasons import season_labels
from npistan.plot import _canvas as canvas
from npistan.plot._data import chosen_regions, date_axis, period

BANDS = {"median": 0.5, "lower50": 0.25, "upper50": 0.75, "lower95": 0.025, "upper95": 0.975}
INDEX = ["region", "quantity", "date"]
CELL_WIDTH, COLUMNS = 2.7, 4  # inches for one region, and regions in a row


def fit(
    fit: Fit,
    regions: str | Sequence[str] | None = None,
    *,
    forecast_days: int = 0,
    season: str | None = None,
) -> np.ndarray:
    """Counts with 50% and 95% predictive bands, and R with the days on which NPIs changed.

    Returns axes by region: counts, then R. A count that covers several days is shown per day.
    ``season`` shows the days of that season alone.
    """
    regions = chosen_regions(regions, fit.panel)
    table = fit_table(fit.panel, fit.trajectories(forecast_days=forecast_days), regions)
    return draw_regions(
        _of_season(table, fit.panel, season), fit.panel, fit.converged, fit.approximate
    )


def scenario(
    scenario: Scenario, regions: str | Sequence[str] | None = None, *, season: str | None = None
) -> np.ndarray:
    """Expected counts and R under a scenario, with 50% and 95% bands, beside the fitted medians.

    Returns axes by region: counts, then R. By default it shows the regions that were changed.
    """
    panel = scenario.panel
    changed = (panel.active != scenario._real.active).any(axis=(1, 2))
    default = np.array(panel.regions)[changed].tolist()
    regions = chosen_regions(default if regions is None else regions, panel)
    table, fitted = (
        _bands(paths["expected"], paths["R"], regions)
        for paths in (scenario.trajectories, scenario.fitted)
    )
    table = table.assign(fitted=fitted["median"], observed=_observed(panel))
    axes = draw_regions(
        _of_season(table, panel, season), panel, scenario._fit.converged, scenario._fit.approximate
    )
    unseen = scenario.extrapolation().index.unique("region")
    for region, ax in zip(regions, axes[:, 0], strict=True):
        if region in unseen:
            look: dict[str, Any] = {
                "ha": "right",
                "va": "top",
                "color": canvas.RED,
                "size": canvas.SMALL,
            }
            ax.text(1, 1, "extrapolation", transform=ax.transAxes, **look)
    return axes


def fit_table(panel: Panel, paths: xr.Dataset, regions: Sequence[str]) -> pd.DataFrame:
    predicted = paths["predicted"]
    if (panel.span > 1).any():
        ahead = ((0, 0), (0, 0), (0, paths.sizes["date"] - len(panel.dates)))
        span = np.pad(np.where(np.isnan(panel.counts), 0, panel.span), ahead)
        daily = span.max(axis=-1, keepdims=True) <= 1
        means, rng = over_spans(paths["expected"].values, span), np.random.default_rng(0)
        summed = draw_counts(means, paths["dispersion"].values[..., None], rng)
        predicted = predicted.where(daily, summed / np.where(span > 0, span, np.nan))
    return _bands(predicted, paths["R"], regions).assign(observed=_observed(panel))


def draw_regions(
    table: pd.DataFrame, panel: Panel | None, converged: bool = True, approximate: bool = False
) -> np.ndarray:
    """``table`` is by region, quantity and date; ``hidden`` and ``fitted`` columns are optional."""
    regions, dates = table.index.unique("region"), table.index.unique("date").sort_values()
    dates = pd.date_range(dates[0], dates[-1])
    outcomes = [name for name in table.index.unique("quantity") if name != "R"]
    with_r = "R" in table.index.unique("quantity")
    axes = _grid(len(regions), with_r)
    for (region, rows), cell in zip(table.groupby("region", sort=False), axes, strict=True):
        for quantity, own in rows.groupby("quantity", sort=False):
            if quantity == "R":
                daily = own.droplevel(INDEX[:2]).asfreq("D")  # its line stops between epidemics
                _series(cell[1], daily, {"color": canvas.INK})
            else:
                _series(cell[0], own, canvas.style(outcomes.index(quantity)))
        counts = rows[rows.index.get_level_values("quantity") != "R"]
        shown = ["observed", "median", "fitted"] if "fitted" in rows else ["observed"]
        _count_axis(cell[0], counts[shown].replace(np.inf, np.nan).max(axis=None))
        cell[0].set_title(canvas.text(region, 30), loc="left", size=canvas.SMALL + 1, y=1, pad=3)
        date_axis(cell[-1], dates, 5)
        if with_r:
            cell[0].set(xlim=cell[1].get_xlim(), xticks=[])
            cell[1].axhline(1, color=canvas.GREY, linewidth=0.6)
            cell[1].set_ylim(0, 1.2 * max(cell[1].dataLim.y1, 1.5))
            cell[1].locator_params(axis="y", nbins=3, integer=True)
        if panel is not None:
            _npi_changes(cell[-1], panel, str(region))
    for cell in axes[::COLUMNS]:
        for ax, name in zip(cell, ("Per day" if with_r else "Count", "R"), strict=False):
            ax.set_ylabel(name, size=canvas.SMALL)
    _key(axes[0, 0].figure, table, outcomes, period(dates))
    return canvas.attach(axes, table, converged, approximate)


def _of_season(table: pd.DataFrame, panel: Panel, season: str | None) -> pd.DataFrame:
    if season is None:
        return table
    if not season_labels(panel):
        raise NpistanError("The fit has no seasons. Leave out the argument season.")
    canvas.choose("season", season, season_labels(panel))
    return table[table.index.isin(panel.dates[panel.dataset["season"].values == season], "date")]


def _count_axis(ax: Axes, highest: float) -> None:
    """Logarithmic, but with a place for 0."""
    decades = min(int(np.ceil(np.log10(3 * highest))), 100) if highest > 3 else 1
    powers = range(1, decades + 1, -(-decades // 5))
    ax.set_ylim(-0.2, 10.0**decades)
    ax.set_yscale("symlog", linthresh=1, linscale=0.4)
    ax.set_yticks([0, *(10.0**p for p in powers)], ["0", *map(_power, powers)])
    ax.minorticks_off()


def _bands(counts: xr.DataArray, r: xr.DataArray, regions: Sequence[str]) -> pd.DataFrame:
    both = xr.concat([counts, r.expand_dims(outcome=["R"])], "outcome", coords="minimal")
    both = both.rename(outcome="quantity").sel(region=list(regions)).transpose("sample", *INDEX)
    # A count too large to draw is NaN, and lies above every other.
    values = np.nan_to_num(both.values, nan=np.finfo(float).max)
    levels = np.quantile(values, list(BANDS.values()), axis=0).reshape(len(BANDS), -1).T
    index = pd.MultiIndex.from_product([both[name].values for name in INDEX], names=INDEX)
    return pd.DataFrame(np.where(levels < 1e300, levels, np.inf), index, list(BANDS)).query(
        "lower95 < inf"
    )


def _observed(panel: Panel) -> pd.Series:
    per_day = panel.dataset["counts"] / panel.dataset["span"].clip(1)
    return per_day.rename(outcome="quantity").transpose(*INDEX).to_series()


def _grid(count: int, with_r: bool) -> np.ndarray:
    """Placed by hand, because a layout engine takes minutes for hundreds of panels."""
    columns = min(count, COLUMNS)
    parts = [(1.0, 1.35), (0.25, 0.65)] if with_r else [(0.25, 1.35)]  # bottom, height in inches
    wide, tall = max(CELL_WIDTH, 7.6 / columns), sum(parts[0]) + 0.25
    width, height = wide * columns + 0.25, tall * -(-count // columns) + 0.55
    figure = canvas.new_figure(width, height, None)
    axes = np.empty((count, len(parts)), dtype=object)
    for number, part in np.ndindex(axes.shape):
        row, column = divmod(number, columns)
        left, bottom = 0.6 + column * wide, height - 0.5 - (row + 1) * tall + parts[part][0]
        box = left / width, bottom / height, (wide - 0.5) / width, parts[part][1] / height
        axes[number, part] = canvas.plain(figure.add_axes(box))
    return axes


def _series(ax: Axes, rows: pd.DataFrame, look: dict[str, Any]) -> None:
    x, colour = mdates.date2num(rows.index.get_level_values("date")), look["color"]
    for width in (95, 50):
        lower, upper = (rows[f"{end}{width}"].clip(upper=1e100) for end in ("lower", "upper"))
        ax.fill_between(x, lower, upper, color=colour, alpha=0.18, linewidth=0)
    ax.plot(x, rows["median"], color=colour, linewidth=1)
    if "fitted" in rows:
        ax.plot(x, rows["fitted"], "--", color=colour, linewidth=1)
    hidden = rows["hidden"].to_numpy(bool) if "hidden" in rows else np.zeros(len(rows), bool)
    for where, face, size in ((~hidden, colour, 1.5), (hidden, "white", 2.6)):
        if "marker" in look and where.any():
            y = rows["observed"].to_numpy()[where]
            ax.plot(x[where], y, linestyle="", ms=size, mfc=face, mew=0.6, **look)


def _npi_changes(ax: Axes, panel: Panel, region: str) -> None:
    change = np.diff(share_npis(panel)[1][panel.regions.index(region)], axis=0)
    for days, marker, y in ((change > 0, "v", 0.94), (change < 0, "^", 0.06)):
        x = mdates.date2num(panel.dates[1:][days.any(axis=1)])
        colour = canvas.GREEN if marker == "v" else canvas.PINK
        ax.plot(
            x, np.full(len(x), y), marker, color=colour, ms=3.5, transform=ax.get_xaxis_transform()
        )


def _key(figure: Any, table: pd.DataFrame, outcomes: Sequence[str], days: str) -> None:
    key = {name: Line2D([], [], markersize=3, **canvas.style(n)) for n, name in enumerate(outcomes)}
    if "hidden" in table:
        key["held out"] = Line2D(
            [], [], color=canvas.INK, marker="o", mfc="white", linestyle="", ms=4
        )
    if "fitted" in table:
        key["real NPIs"] = Line2D([], [], color=canvas.INK, linestyle="--")
    what = "the scenario's expected counts" if "fitted" in table else "predicted counts"
    if "hidden" not in table:
        key["an NPI starts"] = Line2D([], [], color=canvas.GREEN, marker="v", linestyle="", ms=4)
        key["an NPI is lifted"] = Line2D([], [], color=canvas.PINK, marker="^", linestyle="", ms=4)
        what += " and of R"
    figure.legend(
        list(key.values()), [canvas.text(name) for name in key], loc="upper center", ncols=7,
        fontsize=canvas.SMALL, frameon=False, title_fontsize=canvas.SMALL, borderaxespad=0.2,
        title=f"Median, 50% and 95% intervals of {what}, {days}",
    )  # fmt: skip


def _power(power: int) -> str:
    return f"{10 ** (power % 3)}{['', 'k', 'M'][power // 3]}" if power < 9 else f"1e{power}"
