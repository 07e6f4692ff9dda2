"""The words that make a figure true when it stands alone."""

from collections.abc import Iterable

from fairwire.topologies.units import format_alpha

from .view import View


def conditions(views: list[View]) -> str:
    """Say where these runs took place, as in "backbone, simulated, declared loads, α = 1".

    α is named only if all the runs have the same. The rules are for the figure's legend or axis to name.
    """
    scenarios = [view.results.scenario.name for view in views]
    backends = ["simulated" if view.results.is_simulated else "on packets" for view in views]
    loads = [view.row.loads for view in views]
    clauses = [_listed(scenarios), _listed(backends), f"{_listed(loads)} loads"]
    alphas = {view.row.alpha for view in views}
    if len(alphas) == 1:
        clauses.append(f"α = {format_alpha(alphas.pop())}")
    return ", ".join(clauses)


def _listed(words: Iterable[str]) -> str:
    return " and ".join(dict.fromkeys(words))
