"""The commands that compute and send nothing."""

import math
from dataclasses import asdict, replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from fairwire.fairness import Covering, InputError, Packing, lower_bound
from fairwire.fairness.rules import find_rule
from fairwire.fairness.solving import COVERING_RULES, MAX_DEFAULT_ROUNDS, ROUNDING, Solution, Solver

from . import options as o
from . import output
from .options import option
from .status import STATUS

LISTED = 40
UNUSED = 1e-5  # of the highest rate: a path with less is not listed


def optimum(
    source: o.Source = "",
    alpha: o.Alpha = "1",
    as_json: o.Json = False,
    routing: o.Routing = None,
    seed: o.Seed = None,
    flows: o.Flows = None,
    capacity: o.Capacity = None,
    geographic_delay: o.Geographic = False,
    topo: o.Topo = None,
    custom: o.Custom = None,
    encoding: o.Encoding = None,
) -> None:
    """Print the optimum of a scenario's first phase."""
    scenario = o.scenario_from(source, locals())
    from fairwire.experiments.planning.remarks import fading_weights, on_routing
    from fairwire.experiments.reporting.wording import number
    from fairwire.topologies.timeline import Timeline
    from fairwire.topologies.units import format_alpha, parse_alpha

    output.working("routing the flows")
    timeline, value = Timeline(scenario, 1 if seed is None else seed), parse_alpha(alpha)
    for text in fading_weights(timeline, (value,)) + on_routing(timeline):
        output.note(text)
    if scenario.workloads:
        output.note("Each pair of a workload counts here as one transfer in progress.")
    begun = np.array([flow.sends_at(0) for flow in timeline.traffic])
    phase = replace(timeline.phases[0], active=timeline.phases[0].active & begun)
    output.working("finding the optimum")
    target = timeline.target(phase, value)
    listed = [(j, flow.name) for j, flow in enumerate(timeline.flows) if flow.sends_at(0)]
    has_a_rate = timeline.problem_subflows(phase)
    paths: list[dict[str, Any]] = [
        {
            "flow": name,
            "path": timeline.nodes_on(phase.routes[subflow]),
            "mbps": target.subflow_rates[subflow],
        }
        for j, name in listed
        for subflow in timeline.subflows.paths(j)
        if has_a_rate[subflow] and timeline.splits.any()
    ]
    if as_json:
        with np.errstate(over="ignore"):
            prices = zip(timeline.graph.ends, np.exp(target.log_prices), strict=True)
        links = [{"from": a, "to": b, "price": price} for (a, b), price in prices if price]
        rates = {name: target.rates[j] for j, name in listed}
        _print_json(
            {"alpha": value, "rates_mbps": rates, "throughput_mbps": target.rates.sum(), "prices": links}
            | ({"paths": paths} if paths else {})
        )
        return
    rows = (
        (name, number(target.rates[j]), timeline.bottleneck(phase, j, target.rates, target.log_prices))
        for j, name in listed
    )
    output.show(["<flow", "Mbit/s", "<bottleneck"], rows)
    if paths:
        output.say("\nOne of the splits that give these totals:")
        used = (path for path in paths if path["mbps"] > UNUSED * target.rates.max())
        output.show(
            ["<flow", "Mbit/s", "<path"],
            ((p["flow"], number(p["mbps"]), " → ".join(p["path"])) for p in used),
        )
    output.say(f"α = {format_alpha(value)}: {number(target.rates.sum())} Mbit/s in all")
    if value == 0:
        output.note("At α = 0 other rates may be just as good.")


def solve(
    matrix: Annotated[
        Path, typer.Argument(help="Matrix Market, CSV, OR-Library, .npy or .npz; rows are constraints.")
    ],
    rhs: Annotated[
        str,
        option("Capacities or requirements: numbers or a file; 1 by default.", "B", "--rhs", "--capacities"),
    ] = "1",
    weights: Annotated[str | None, option("Weights, or costs for covering: numbers or a file.", "W")] = None,
    alpha: Annotated[str | None, option("For packing; 1 by default, and 0 for ak.", "A")] = None,
    beta: Annotated[str | None, option("Makes it a covering problem; 0 is the covering LP.", "B")] = None,
    rule: Annotated[str | None, option("Names (see `list`) or .py files.", "A,B")] = None,
    param: o.Param = None,
    rounds: Annotated[int | None, option("Each rule's own by default.", "N")] = None,
    as_json: o.Json = False,
    encoding: o.Encoding = None,
) -> None:
    """Run rules on any non-negative matrix, beside the central optimum."""
    from fairwire.experiments.reporting.wording import number, percent
    from fairwire.topologies.importers.matrices import read_matrix, read_vector
    from fairwire.topologies.text import read_text
    from fairwire.topologies.units import parse_alpha

    notes: list[str] = []
    A, columns, costs = read_matrix(matrix, notes, encoding)
    for text in notes:
        output.note(text)
    if costs is not None and alpha is None:
        beta = beta or "0"
    names = [name.strip() for name in (rule or ("adaptive" if beta is None else "dfo-covering")).split(",")]
    covering = beta is not None or names[0] in COVERING_RULES
    if covering and alpha is not None:
        raise InputError("a covering problem takes --beta, and --alpha is for packing")
    value = parse_alpha(beta or alpha or (0 if covering or names == ["ak"] else 1))
    given = (
        costs if weights is None and costs is not None else read_vector(weights or "1", "weights", encoding)
    )
    vectors = read_vector(rhs, "right-hand side", encoding), given
    try:
        problem = Covering(A, *vectors) if covering else Packing(A, *vectors)
    except InputError as error:
        raise InputError(f"{matrix}: {error}") from None
    kinds = [find_rule(name, read_text(Path(name))) if name.endswith(".py") else name for name in names]
    output.working("solving")
    solvers = [Solver(problem, value, kind, o.parameters(param)) for kind in kinds]
    for solver in solvers:
        if solver.parameters.get("constants") == "paper" and solver.rounds > (
            most := rounds or MAX_DEFAULT_ROUNDS
        ):
            output.note(f"As printed, {solver.name} needs about {solver.rounds:,} rounds, and gets {most:,}.")
    output.working("solving")
    solutions = [solver.run(rounds) for solver in solvers]
    for solution in solutions:
        if solution.repair:
            output.note(
                f"The last point of {solution.title} was not feasible. It was repaired by scaling "
                f"its values, by {100 * solution.repair:.2g}% at most."
            )
    columns = columns or [str(j + 1) for j in range(problem.A.shape[1])]
    shown = {"optimum": solutions[0].optimal}
    if isinstance(problem, Packing) and 0 < value < math.inf:
        shown["lower bound"] = lower_bound(problem, value)
    if as_json:
        found = [
            {key: item for key, item in asdict(solution).items() if key != "optimal"}
            for solution in solutions
        ]
        fixed = {key.replace(" ", "_"): values for key, values in shown.items()}
        _print_json({"beta" if covering else "alpha": value, "columns": columns, **fixed, "solutions": found})
        return
    shown |= {solution.title: solution.values for solution in solutions}
    output.show(
        ["<column", *shown],
        ([name, *(number(v[j]) for v in shown.values())] for j, name in enumerate(columns[:LISTED])),
    )
    output.say(f"and {len(columns) - LISTED:,} more; --json has all\n" if len(columns) > LISTED else "")
    rows = (
        (
            s.title,
            _feasibility(s),
            percent(s.gap),
            percent(s.worst_error),
            f"{s.rounds:,}",
            "–" if s.settle_rounds is None else f"{s.settle_rounds:,}",
        )
        for s in solutions
    )
    output.show(["<rule", "<feasible", "gap", "worst error", "rounds", "within 5% from"], rows)


def _feasibility(solution: Solution) -> str:
    if solution.violation > ROUNDING:
        return f"no, by {100 * solution.violation:.2g}%"
    return f"after a repair of {100 * solution.repair:.2g}%" if solution.repair else "yes"


def _print_json(data: dict[str, Any]) -> None:
    from fairwire.experiments.results.files import to_json

    STATUS.clear()
    print(to_json(data, indent=1, ensure_ascii=True))
