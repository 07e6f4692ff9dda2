"""One HTML page that needs nothing else, built from stored results."""

import base64
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.figure import Figure

from fairwire.fairness import InputError
from fairwire.topologies.units import format_alpha

from ..results.diagnosis import STANDING
from ..results.files import write_file
from ..results.reading import Results
from . import run_figures, sweep_figures, wording
from .style import render, styled
from .view import View

FORMATS = ("pdf", "svg", "png")
DETAILED = 6  # runs that get figures of their own, unless others are chosen


def write_report(
    *folders: Results | str | Path,
    out: str | Path | None = None,
    figures: str | None = None,
    runs: Sequence[int] = (),
) -> Path:
    kinds = [kind.strip().lower() for kind in figures.split(",")] if figures else []
    if not set(kinds) <= set(FORMATS):
        raise InputError(f"figures can be saved as {', '.join(FORMATS)}; not {figures!r}")
    if not folders:
        raise InputError("name one or more folders of results")
    stored = [folder if isinstance(folder, Results) else Results(folder) for folder in folders]
    page = Path(out or (stored[0].folder if len(stored) == 1 else "comparison.html"))
    page = page if page.suffix.lower() in (".html", ".htm") else page / "report.html"
    names = [results.folder.resolve().name for results in stored]
    names = names if len(set(names)) == len(names) else [str(results.folder) for results in stored]
    everything = [
        View(results, row, f"{name}: " * (len(stored) > 1))
        for results, name in zip(stored, names, strict=True)
        for row in results.runs.itertuples()
    ]
    done = [view for view in everything if view.row.status != "failed"]
    if not done:
        raise InputError(f"{stored[0].folder} has no finished run to report")
    for number in set(runs) - {view.row.run for view in done}:
        raise InputError(f"there is no finished run {number}")
    distinct = list({view.label: view for view in reversed(done)}.values())
    distinct.sort(key=lambda view: (stored.index(view.results), view.row.run))
    detailed = [view for view in done if view.row.run in runs] or _spread(distinct, DETAILED)

    def picture(name: str, figure: Figure | None) -> str:
        if figure is None:
            return ""
        for kind in kinds:
            write_file(page.parent / "figures" / f"{name}.{kind}", render(figure, kind))
        return "data:image/svg+xml;base64," + base64.b64encode(render(figure, "svg")).decode()

    with styled():
        overview = sweep_figures.achieved(_spread(distinct, 10))
        if len(stored) == 1 and not out:
            write_file(page.parent / "plot.png", render(overview, "png"))
        pictures: dict[str, Any] = {
            "achieved": picture("achieved", overview),
            "trade_off": picture("trade-off", sweep_figures.trade_off(_spread(done, 300))),
            "convergence": picture("convergence", sweep_figures.convergence(_spread(distinct, 10))),
        }
        places = {results: run_figures.layout(results.scenario) for results in stored}
        for name, draw in {
            "topology": lambda view: run_figures.topology(view, places[view.results]),
            "rates": run_figures.rates,
            "prices": run_figures.prices,
        }.items():
            pictures[name] = [
                (view, picture(f"{name}-{_tag(view, stored)}", draw(view))) for view in detailed
            ]
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    environment.globals.update(say=wording, alpha=format_alpha)
    template = environment.from_string((Path(__file__).parent / "report.html").read_text("utf-8"))
    content = {"stored": stored, "views": everything, "detailed": detailed, "pictures": pictures}
    write_file(page, template.render(answer=_answer(stored, everything, done), **content))
    return page


def _spread(views: list[View], most: int) -> list[View]:
    return views if len(views) <= most else [views[k * (len(views) - 1) // (most - 1)] for k in range(most)]


def _tag(view: View, stored: list[Results]) -> str:
    return f"folder{stored.index(view.results) + 1}-" * (len(stored) > 1) + f"run{view.row.run}"


def _answer(stored: list[Results], everything: list[View], done: list[View]) -> dict[str, Any]:
    """TCP is there for comparison, so it sets the headline only when it is alone."""
    ours = [view for view in done if not view.row.rule.startswith("tcp-")] or done
    settled = [view for view in ours if wording.settling(view.row) != "–"]
    statuses = [wording.status(view.row).removeprefix("ok, but ") for view in everything]
    missing = sum(results.manifest.get("planned_runs", 0) for results in stored) - len(everything)
    doubts = [
        f"{statuses.count(status)} {status}"
        for status in ("swinging", "strained", "failed")
        if status in statuses
    ]
    return {
        "worst": max(ours, key=lambda view: view.row.worst_error if view.row.worst_error >= 0 else -1),
        "slowest": max(settled, key=lambda view: view.row.settle_rounds, default=None),
        "unsettled": len(ours) - len(settled),
        "doubts": doubts + [f"{missing} not run"] * (missing > 0),
        "queue": max((view.row.queue_ms for view in done if STANDING in view.row.note), default=0),
        "simulated": all(results.manifest["study"].get("backend") == "simulate" for results in stored),
    }
