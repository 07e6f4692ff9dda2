"""Flows with several paths. Give the names of some groups, or none for all; `packets` needs Mininet."""

import sys
import tempfile
import time

import cvxpy as cp
import numpy as np
from networks import HELD_OUT
from packets import measure
from scipy import sparse

from fairwire.experiments import run
from fairwire.fairness import Multipath, RunError, optimum
from fairwire.topologies import load
from fairwire.topologies.kinds import make_timeline

ALPHAS = (0.5, 1, 2)
TIGHT = {"solver": cp.SCS, "eps": 1e-10}  # Clarabel stops up to 3e-4 short at α = 1


def problem_of(scenario: str) -> Multipath:
    timeline = make_timeline(load(scenario, routing="multipath:4"))
    problem = timeline.problem(timeline.phases[0])
    assert isinstance(problem, Multipath)
    return problem


def with_flows(scenario: str, count: int) -> str:
    return f"{scenario},flows={count}"


def by_cvxpy(problem: Multipath, alpha: float, **settings: object) -> np.ndarray:
    paths = len(problem.flows)
    rates = cp.Variable(paths, nonneg=True)
    totals = sparse.csr_array((np.ones(paths), (problem.flows, np.arange(paths)))) @ rates
    utility = cp.log(totals) if alpha == 1 else cp.power(totals, 1 - alpha) / (1 - alpha)
    program = cp.Problem(cp.Maximize(problem.weights @ utility), [problem.A @ rates <= problem.capacities])
    program.solve(**settings)
    return totals.value


def agreement() -> None:
    problems = [problem_of(name) for name in HELD_OUT]
    for alpha in ALPHAS:
        errors = [np.abs(optimum(p, alpha).rates / by_cvxpy(p, alpha, **TIGHT) - 1).max() for p in problems]
        print(f"α = {alpha:g}: totals within {max(errors):.1e} of CVXPY's on {len(problems)} backbones")
    for alpha in 0, 0.05, 8, 32, np.inf:
        refused = 0
        for problem in problems:
            try:
                optimum(problem, alpha)
            except RunError:
                refused += 1
        print(f"α = {alpha:g}: {refused} refused")


def speed() -> None:
    problem = problem_of("backbone,network=gabriel/200/0,flows=20000,least=1Mbit,most=10Mbit")
    start = time.perf_counter()
    ours = optimum(problem, 1).rates
    middle = time.perf_counter()
    print(f"20,000 flows of 4 paths: {middle - start:.1f} s", flush=True)
    theirs = by_cvxpy(problem, 1, solver=cp.CLARABEL)
    times = (time.perf_counter() - middle) / (middle - start)
    print(f"Clarabel takes {times:.1f} times as long; totals differ by {np.abs(theirs / ours - 1).max():.1e}")


def rounds() -> None:
    for flows in 30, 200:
        results = []
        for name in HELD_OUT[:9]:
            with tempfile.TemporaryDirectory() as out:
                settings = {"routing": "multipath:4", "alpha": ALPHAS, "backend": "simulate", "report": False}
                results.append(run(with_flows(f"{name},seed=77", flows), out=out, **settings).runs)
        for k, alpha in enumerate(ALPHAS):
            settled = [str(runs["settle_rounds"][k]) for runs in results]
            worst = max(runs["worst_error"][k] for runs in results)
            print(f"{flows} flows, α = {alpha:g}: within 5% from {' '.join(settled)}; ends at {worst:.2%}")


def packets() -> None:
    for name in "triangle", "chain":
        measure(name)
    measure("permutation,seed=5", routing="multipath")
    measure(with_flows(HELD_OUT[1], 25), routing="multipath:3", alpha=ALPHAS, duration="40s")
    measure(with_flows(HELD_OUT[2], 30), routing="multipath:3", duration="40s")


if __name__ == "__main__":
    for group in sys.argv[1:] or ("agreement", "speed", "rounds", "packets"):
        globals()[group]()
