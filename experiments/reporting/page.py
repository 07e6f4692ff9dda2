"""One HTML page that needs nothing else, built from stored results."""

from collections.abc import Sequence
from itertools import chain
from pathlib import Path
from typing import Any

from fairwire.fairness import InputError
from fairwire.topologies.model import is_kernel

from ..results.diagnosis import FAR, STANDING
from ..results.files import write_file
from ..results.reading import StoredResults
from . import browser, plot_data, tables, wording
from .figures import of_run, of_sweep
from .style import render, styled
from .view import View, distinct, finished, spread

FORMATS = ("pdf", "svg", "png")
DETAILED = 6  # runs that get figures of their own, unless others are chosen
MOST_DRAWN, MOST_LISTED = 200, 2000  # runs that the page has plots of, and rows of


def write_report(
    *folders: StoredResults | str | Path,
    out: str | Path | None = None,
    figures: str | None = None,
    runs: Sequence[int] = (),
) -> Path:
    kinds = [kind.strip().lower() for kind in figures.split(",")] if figures else []
    if not set(kinds) <= set(FORMATS):
        raise InputError(f"figures can be saved as {', '.join(FORMATS)}; not {figures!r}")
    if not folders:
        raise InputError("name one or more folders of results")
    stored = [folder if isinstance(folder, StoredResults) else StoredResults(folder) for folder in folders]
    page = Path(out or (stored[0].folder if len(stored) == 1 else "comparison.html"))
    page = page if page.suffix.lower() in (".html", ".htm") else page / "report.html"
    names = [results.folder.resolve().name for results in stored]
    names = names if len(set(names)) == len(names) else [str(results.folder) for results in stored]
    everything = [
        View(results, row, f"{name}: " * (len(stored) > 1))
        for results, name in zip(stored, names, strict=True)
        for row in results.runs.itertuples()
    ]
    done = finished(everything)
    if not done:
        raise InputError(f"{stored[0].folder} has no finished run to report")
    for number in set(runs) - {view.row.run for view in done}:
        raise InputError(f"there is no finished run {number}")
    chosen = [view for view in done if view.row.run in runs]
    with styled():
        if len(stored) == 1 and not out:
            write_file(page.parent / "plot.png", render(next(of_sweep(done))[1], "png"))
        if kinds:
            _save_figures(
                page.parent / "figures", kinds, stored, done, chosen or spread(distinct(done), DETAILED)
            )
    write_file(page, _page(stored, everything, chosen))
    return page


def _save_figures(
    folder: Path, kinds: list[str], stored: list[StoredResults], done: list[View], detailed: list[View]
) -> None:
    own = ((f"{name}-{_tag(view, stored)}", figure) for view in detailed for name, figure in of_run(view))
    for name, figure in chain(of_sweep(done), own):
        for kind in kinds:
            write_file(folder / f"{name}.{kind}", render(figure, kind))


def _page(stored: list[StoredResults], everything: list[View], chosen: list[View]) -> str:
    """The `chosen` runs are always drawn, and share half of the page's data."""
    done, tags = finished(everything), {_tag(view, stored) for view in chosen}
    drawn = {_tag(view, stored): view for view in [*spread(done, MOST_DRAWN), *chosen]}
    values = plot_data.VALUES // (1 + bool(chosen))
    runs = [
        {"tag": tag, "run": view.row.run, "network": stored.index(view.results)}
        | plot_data.overview(view)
        | plot_data.details(view, values // len(chosen if tag in tags else drawn))
        for tag, view in drawn.items()
    ]
    return browser.render(
        "report",
        {"networks": [browser.network(results.timeline) for results in stored], "runs": runs},
        stored=stored,
        listed=[
            (view, tag if (tag := _tag(view, stored)) in drawn else "") for view in everything[:MOST_LISTED]
        ],
        unlisted=max(len(everything) - MOST_LISTED, 0),
        answer=_answer(stored, everything, done),
        tables=[
            (results, table)
            for results in stored
            for table in tables.comparisons(results, means=results.summary["runs"].max() > 1)
        ],
    )


def _tag(view: View, stored: list[StoredResults]) -> str:
    return f"folder{stored.index(view.results) + 1}-" * (len(stored) > 1) + f"run{view.row.run}"


def _answer(stored: list[StoredResults], everything: list[View], done: list[View]) -> dict[str, Any]:
    """TCP is there for comparison, so it sets the headline only when it is alone."""
    ours = [view for view in done if not is_kernel(view.row.rule)] or done
    settled = [view for view in ours if wording.settling(view.row) != "–"]
    statuses = [wording.status(view.row).removeprefix("ok, but ") for view in everything]
    missing = sum(results.manifest.get("planned_runs", 0) for results in stored) - len(everything)
    doubts = [
        f"{statuses.count(status)} {status}"
        for status in ("swinging", "strained", "distorted", "failed")
        if status in statuses
    ]
    tails = [
        (row.p99, view.label + f" ({view.title(row.flow_rule)})" * (row.flow_rule != row.rule))
        for view in done
        for row in view.results.slowdowns.itertuples()
        if row.run == view.row.run and row.size == "all"
    ]
    return {
        "worst": max(ours, key=lambda view: view.row.worst_error if view.row.worst_error >= 0 else -1),
        "slowest": max(settled, key=lambda view: view.row.settle_rounds, default=None),
        "unsettled": len(ours) - len(settled),
        "doubts": doubts + [f"{missing} not run"] * (missing > 0),
        "queue": max((view.row.queue_ms for view in done if STANDING in view.row.note), default=0),
        "longest": max(view.row.queue_ms if view.row.queue_ms >= 0 else 0 for view in done),
        "far": sum(view.row.worst_error > FAR for view in ours),
        "transfers": sum(getattr(view.row, "transfers", 0) > 0 and view.row.transfers for view in done),
        "unfinished": sum(getattr(view.row, "unfinished", 0) > 0 and view.row.unfinished for view in done),
        "quickest": min(tails, default=None, key=lambda pair: pair[0]),
        "simulated": all(results.manifest["study"].get("backend") == "simulate" for results in stored),
    }
