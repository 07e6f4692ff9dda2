"""The optimum's accuracy, speed and growth, and the cost of a simulated round."""

import math
import resource
import time
import tracemalloc
from collections.abc import Callable
from functools import partial

import numpy as np
from networks import BACKBONES, large, problem_of, wide

from fairwire.fairness import Packing, optimum
from fairwire.fairness.iterate import Iteration, Settling
from fairwire.fairness.rules import RULES


def seconds(work: Callable[[], object], repeats: int = 3) -> float:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def accuracy() -> None:
    """Choose the prices first. The rates follow, and then the capacities for which they are optimal."""
    draw = np.random.default_rng(1)
    matrices = [problem_of(f"backbone,network={name},flows={n}").A for name in BACKBONES for n in (30, 1000)]
    for alpha in (0.25, 0.5, 1, 2, 8, 32):
        worst, spread = 0.0, math.inf
        for A in matrices:
            A = A[A.sum(axis=1) > 0]
            price = 1000 ** (alpha * draw.random(A.shape[0]))
            free = draw.random(A.shape[0]) < 0.3
            free[A.indices[A.indptr[:-1]]] = False  # every flow pays somewhere
            rates = (A.T @ (price * ~free)) ** (-1 / alpha)
            capacities = A @ rates * np.where(free, 1.5, 1)
            worst = max(worst, np.abs(optimum(Packing(A, capacities), alpha).rates / rates - 1).max())
            spread = min(spread, capacities.max() / capacities.min())
        print(f"α = {alpha}: worst error {worst:.0e}, capacities at least {spread:.0f} times apart")


def growth() -> None:
    for flows in (10_000, 100_000, 1_000_000):
        problem = large(flows)
        taken = seconds(partial(optimum, problem, 1), 2)
        tracemalloc.start()
        optimum(problem, 1)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        print(f"{flows:,} flows: {taken:.2f} s, {peak / 1e6:.0f} MB allocated")
    print(f"the whole process: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3:.0f} MB")
    print(f"30,000 links, 100,000 flows: {seconds(partial(optimum, wide(30_000, 100_000), 1), 1):.1f} s")


def round_cost() -> None:
    problem = large(1_000_000)
    for alpha in (1, 2, math.inf):
        run, judge = Iteration.start(problem, RULES["adaptive"], alpha), Settling(np.ones(1_000_000))
        paths, rates, prices = run.flow_half.flows.paths, run.rates, np.ones(problem.A.shape[0])
        both = [
            (seconds(partial(_products, paths, rates, prices), 1), seconds(partial(_round, run, judge), 1))
            for _ in range(30)
        ]
        products, whole = np.median(both, axis=0)
        print(
            f"α = {alpha}: a round takes {whole * 1e3:.0f} ms, {whole / products:.2f} times its two products"
        )


def _products(paths, rates, prices) -> None:
    paths.carried(rates)
    paths.sum(prices)


def _round(run: Iteration, judge: Settling) -> None:
    run.step()
    judge.see(run.rates)


def against_cvxpy() -> None:
    """The first call of each, with the default threads."""
    import cvxpy as cp

    problem = large(20_000, 200)
    A, capacities, x = problem.A, problem.capacities, cp.Variable(20_000)
    for alpha, utility in (2, -cp.inv_pos(x)), (1, cp.log(x)):
        general = cp.Problem(cp.Maximize(problem.weights @ utility), [A @ x <= capacities * 100])
        ours, theirs = (
            seconds(partial(optimum, problem, alpha), 1),
            seconds(partial(general.solve, cp.CLARABEL), 1),
        )
        print(f"α = {alpha}, {A.shape[0]} links: {ours:.2f} s, Clarabel {theirs:.1f} s, {theirs / ours:.0f}×")


if __name__ == "__main__":
    against_cvxpy()
    accuracy()
    growth()
    round_cost()
