"""The words that make a figure true when it stands alone."""

from collections.abc import Iterable

from fairwire.topologies.units import format_alpha

from . import means
from .view import View, distinct, finished, views_of


def conditions(views: list[View]) -> str:
    """Say where these runs took place, as in "backbone, simulated, declared loads, α = 1, 20 flows".

    α and the number of endless flows are named only if all the runs have the same. The rules are for the
    figure's legend or axis to name.
    """
    scenarios = [view.results.scenario.name for view in views]
    backends = [_backend(view) for view in views]
    loads = [view.row.loads for view in views]
    clauses = [_listed(scenarios), _listed(backends), f"{_listed(loads)} loads"]
    alphas = {view.row.alpha for view in views}
    if len(alphas) == 1:
        clauses.append(f"α = {format_alpha(alphas.pop())}")
    dilations = {view.row.dilation for view in views}
    if dilations != {1}:
        clauses.append(_dilated(dilations))
    flow_counts = {view.flows["flow"].nunique() for view in views}
    all_endless = all(view.timeline.endless.all() for view in views)  # a channel stands for many flows
    if all_endless and len(flow_counts) == 1 and max(flow_counts) > 1:
        clauses.append(f"{flow_counts.pop()} flows")
    return ", ".join(clauses)


def name(view: View, views: list[View]) -> str:
    """Name one of a figure's runs by its rule, by what `conditions` leaves open, and by its doubts."""
    text = method(view, views)
    if any(other.row.alpha != view.row.alpha for other in views):
        text += f", α = {format_alpha(view.row.alpha)}"
    return marked(text, view)


def method(view: View, views: list[View]) -> str:
    """Name a run's rule, with its loads and its back end where the figure's runs differ in them."""
    clauses = [view.method]
    if any(other.row.loads != view.row.loads for other in views):
        clauses.append(f"{view.row.loads} loads")
    if any(_backend(other) != _backend(view) for other in views):
        clauses.append(_backend(view))
    return ", ".join(clauses)


def marked(text: str, view: View) -> str:
    """Return a text that names a run, followed by any doubts, as in "adaptive [strained]"."""
    if not view.doubts:
        return text
    return f"{text} [{', '.join(view.doubts)}]"


def of_run(view: View) -> str:
    """Say all that a figure of one run must: its rule, its doubts, its conditions, and which run it is."""
    clauses = [marked(view.method, view), conditions([view])]
    runs = view.results.runs
    if len(runs) > 1:
        clauses.append(f"run {view.row.run}")
    if runs["seed"].nunique() > 1:
        clauses[-1] += f", seed {view.row.seed}"
    return "; ".join(clauses)


def shown_phase(view: View) -> str:
    """Say which phase a picture of one moment shows, or nothing if the run has only one."""
    if len(view.phases) == 1:
        return ""
    phase = view.phases.set_index("phase").loc[view.shown_phase]
    return f"phase {view.shown_phase} only, from {phase['start']:.4g} to {phase['end']:.4g} s"


def averaging(views: list[View]) -> str:
    """Say that a figure shows means over time, or nothing if each run has only one phase."""
    if all(len(view.phases) == 1 for view in views):
        return ""
    counts = {means.phase_count(view) for view in views}
    if counts == {1}:
        return "in the one judged phase"
    return "means over the judged phases, weighted by their lengths"


def selection(views: list[View]) -> str:
    """Say which of their folders' finished runs these are, or nothing if they are all of them."""
    folders = {view.results: view.prefix for view in views}
    done = []
    for results, prefix in folders.items():
        done += finished(views_of(results, prefix))
    if len(views) == len(done):
        return ""
    count = f"{len(views)} of {len(done)} runs"
    has_repeats = len(distinct(done)) < len(done)
    if has_repeats and len(distinct(views)) == len(views):
        return f"{count}: only the first seed and repeat"
    return count


def _backend(view: View) -> str:
    return "simulated" if view.results.is_simulated else "on packets"


def _dilated(dilations: set[float]) -> str:
    """Say by how much time was stretched on the wire, although the figure has the scenario's time."""
    if len(dilations) == 1:
        return f"dilated {max(dilations):,g} times"
    return f"dilated up to {max(dilations):,g} times"


def _listed(words: Iterable[str]) -> str:
    return " and ".join(dict.fromkeys(words))


def of_optimum(view: View) -> str:
    """Say what the optimum of transfers is, since their rates do not follow it from moment to moment."""
    if view.timeline.endless.all():
        return ""
    return "for transfers, the optimum is a mean over the phase"
