"""The still figures, each with the name of its file. They are drawn only as they are asked for."""

from collections.abc import Iterator

from matplotlib.figure import Figure

from . import run_figures, sweep_figures
from .places import layout
from .style import COLOURS
from .view import View, distinct, spread

MOST_POINTS = 300


def of_sweep(done: list[View]) -> Iterator[tuple[str, Figure]]:
    """The one that says most comes first."""
    few = spread(distinct(done), len(COLOURS))
    with_transfers = [view for view in few if getattr(view.row, "transfers", 0) > 0]
    if with_transfers:
        yield "slowdown", sweep_figures.slowdown(with_transfers)
    elif compares_papers(few):
        yield from _convergence(few)
    yield "achieved", sweep_figures.achieved(few)
    yield "trade-off", sweep_figures.trade_off(spread(done, MOST_POINTS))
    if not with_transfers and not compares_papers(few):
        yield from _convergence(few)


def compares_papers(views: list[View]) -> bool:
    """The papers' rules at one α head for the same rates, so what sets them apart is their rounds."""
    one_alpha = len({view.row.alpha for view in views}) == 1
    return len(views) > 1 and one_alpha and all(view.row.constants for view in views)


def _convergence(views: list[View]) -> Iterator[tuple[str, Figure]]:
    if figure := sweep_figures.convergence(views):
        yield "convergence", figure


def of_run(view: View) -> Iterator[tuple[str, Figure]]:
    yield "topology", run_figures.topology(view, layout(view.results.scenario))
    yield "rates", run_figures.rates(view)
    yield "prices", run_figures.prices(view)
