"""Which still figures there are, each with the name of its file. Each is drawn only when it is asked for."""

import math
from collections.abc import Iterator

from matplotlib.figure import Figure

from . import (
    comparing_figures,
    delay_figure,
    map_figure,
    run_figures,
    swept,
    swept_figure,
    transfers,
    transfers_figures,
)
from .style import COLOURS
from .view import View, distinct, spread

MOST_POINTS = 300  # runs in the figure of the trade-off


def of_sweep(done: list[View]) -> Iterator[tuple[str, Figure]]:
    """Yield the figures that compare these finished runs. The one that says most comes first."""
    views = spread(distinct(done), len(COLOURS))
    yield from leading(done)
    with_transfers = transfers.runs_with_transfers(views)
    if with_transfers:
        yield "slowdown", transfers_figures.slowdown(with_transfers)
        yield from _against_the_optimum(views, done)
    elif _compares_papers(views):
        yield from _convergence(views)
        yield from _against_the_optimum(views, done)
    else:
        yield from _against_the_optimum(views, done)
        yield from _convergence(views)
    yield from following(done)


def leading(done: list[View]) -> Iterator[tuple[str, Figure]]:
    """Yield the figures that say more than the report's own charts, and so stand above them."""
    yield from _against_keys(done, swept.varied_options(done))
    views = spread(distinct(done), len(COLOURS))
    if delay_figure.has_something_to_show(views):
        yield "throughput-delay", delay_figure.throughput_against_delay(views)


def following(done: list[View]) -> Iterator[tuple[str, Figure]]:
    """Yield a figure for each other key that was swept, such as α. The report has them below its charts."""
    options = swept.varied_options(done)
    keys = [key for key in swept.keys(done) if key not in options and key != "rule"]
    yield from _against_keys(done, keys)


def _against_keys(done: list[View], keys: list[str]) -> Iterator[tuple[str, Figure]]:
    """Yield, for each of these keys, the figure of the column that suits it."""
    for key in keys:
        column = swept.usual_column(done, key)
        if column:
            yield f"{column}-by-{key}", swept_figure.draw(swept.curves(done, column, key))


def of_run(view: View) -> Iterator[tuple[str, Figure]]:
    """Yield the figures that show one run in detail."""
    yield "topology", map_figure.topology(view)
    yield "rates", run_figures.rates(view)
    yield "prices", run_figures.prices(view)


def _compares_papers(views: list[View]) -> bool:
    """Return whether these are several runs of the papers' rules at one α.

    Such runs head for the same rates, so what sets them apart is their rounds.
    """
    alphas = {view.row.alpha for view in views}
    if len(views) < 2 or len(alphas) > 1:
        return False
    return all(view.row.constants for view in views)


def _against_the_optimum(views: list[View], done: list[View]) -> Iterator[tuple[str, Figure]]:
    """Yield the achieved rates of a few runs, and the trade-off of all of them."""
    yield "achieved", comparing_figures.achieved(views)
    if any(_has_evenness(view) for view in done):
        yield "trade-off", comparing_figures.trade_off(spread(done, MOST_POINTS))


def _has_evenness(view: View) -> bool:
    """Tell whether a run's evenness means anything. It takes two flows, and transfers have none."""
    return view.flows["flow"].nunique() > 1 and math.isfinite(view.row.evenness)


def _convergence(views: list[View]) -> Iterator[tuple[str, Figure]]:
    """Yield the figure of convergence, if any of these runs can be in it."""
    figure = comparing_figures.convergence(views)
    if figure is not None:
        yield "convergence", figure
