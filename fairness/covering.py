"""Covering: the two papers' algorithms, and the central optimum.

Everything here is in the papers' form: minimise Σ y^(1+β)/(1+β) with A·y ≥ 1, A's least entry 1.
"""

from collections.abc import Iterator
from math import ceil, log

import numpy as np
from scipy import sparse

from .errors import RunError
from .paths import Array
from .problem import Covering


def normal_form(problem: Covering, beta: float) -> tuple[sparse.csr_array, Array]:
    """A in the papers' form, and what its variables must be multiplied by."""
    scale = problem.costs ** (-1 / (1 + beta))
    A = sparse.csr_array(sparse.diags_array(1 / problem.requirements) @ problem.A @ sparse.diags_array(scale))
    least = A.data.min()
    return A / least, scale / least


class AKCovering:
    """Awerbuch and Khandekar, Figure 3, for β = 0. `band` is the paper's α, and `step` its β."""

    def __init__(self, A: sparse.csr_array, beta: float, epsilon: float | None) -> None:
        (rows, columns), rho = A.shape, A.data.max()
        self.A, self.transposed = A, sparse.csr_array(A.T)
        if epsilon is None:
            self.mu, self.band, self.step, self.delta = 150.0, 0.02, 0.0005, 1e-3 / rho
            self.log_scale = -log(rho * A.nnz / columns) / 2
            self.rounds = 30_000
        else:
            self.mu, self.band, self.log_scale = log(rows * rho / epsilon) / epsilon, epsilon / 4, 0.0
            self.step = self.band / (20 * self.mu)
            self.delta = self.step / (columns * rho)
            self.rounds = ceil(2 * log(1 / self.delta) / self.step)  # twice the fall from 1 to δ

    def update(self, y: Array) -> Array:
        worth = self.transposed @ np.exp(self.log_scale + self.mu * (1 - self.A @ y))
        raised, lowered = np.maximum(y * (1 + self.step), self.delta), y * (1 - self.step)
        return np.where(worth >= 1 + self.band, raised, np.where(worth <= 1 - self.band, lowered, y))

    def __iter__(self) -> Iterator[Array]:
        y = np.ones(self.A.shape[1])
        while True:
            yield (y := self.update(y))


class DFOCovering:
    """Diakonikolas, Fazel and Orecchia, Algorithm 5.1, reconstructed from the paper's analysis.

    Tuned, it takes longer steps, and its mean forgets the early rounds. At β = 0 the paper stands in a
    tiny β, which makes y steep and the steps short. Tuned, y is gentle there, and each variable moves
    its own scale until its column is worth its cost or it is 0: the method of multipliers.
    """

    GENTLE_BETA = 0.05
    RECENTRING = 0.2  # of ln(scale), for each unit that a column is worth more than it costs
    LEAST_SCALE = 1e-9

    def __init__(self, A: sparse.csr_array, beta: float, epsilon: float | None) -> None:
        (rows, columns), rho = A.shape, A.data.max()
        self.A, self.tuned = A, epsilon is None
        self.recentres = self.tuned and not beta
        beta = self.GENTLE_BETA if self.recentres else beta
        epsilon = epsilon or 0.1
        small = epsilon / 4 / log(rows * columns * rho / epsilon)
        self.beta, self.mirror = beta or small, small / (1 + (beta or small))
        self.step = self.beta * self.mirror / 16  # εh
        self.margin, self.rounds = epsilon, 1 + ceil(2 / self.step)
        self.log_start = -log(rows * rho) - self.beta * log(columns * rho)
        if self.tuned:
            self.step, self.margin, self.rounds = self.mirror * self.beta / (2 + 2 * self.beta), 0.0, 10_000

    def __iter__(self) -> Iterator[Array]:
        z = np.full(self.A.shape[0], np.expm1(-self.mirror * self.log_start))
        mean, count, transposed = np.zeros(self.A.shape[1]), 0, sparse.csr_array(self.A.T)
        scale = np.ones(len(mean))
        while True:
            worth = transposed @ (1 + z) ** (-1 / self.mirror)
            y = scale * worth ** (1 / self.beta)
            if self.recentres:
                scale = np.clip(scale * np.exp(self.RECENTRING * (worth - 1)), self.LEAST_SCALE, 1)
            z = z + self.step * np.minimum(self.A @ y - 1, 1)
            count += 1
            mean = mean + (y - mean) / (1 + count / 10 if self.tuned else count)
            yield (1 + self.margin) * mean


def covering_optimum(A: sparse.csr_array, beta: float) -> Array:
    """HiGHS at β = 0 and an interior-point method above it, both checked by their duality gap."""
    with np.errstate(all="ignore"):
        y, price = _linear(A) if beta == 0 else _interior(A, beta)
        y = y / min((A @ y).min(), 1)
        worth = A.T @ price
        if beta == 0:
            bound = price.sum() / max(worth.max(), 1)
        else:  # the dual's value at the best multiple of these prices
            power = (1 + beta) / beta
            norm = worth.max() * ((worth / worth.max()) ** power).sum() ** (1 / power)
            bound = (price.sum() / norm) ** (1 + beta)
        if not (y ** (1 + beta)).sum() <= bound * (1 + 1e-7):
            raise RunError(f"no trustworthy covering optimum at β = {beta:g}: the prices leave a duality gap")
    return y


def _linear(A: sparse.csr_array) -> tuple[Array, Array]:
    from scipy.optimize import linprog

    answer = linprog(np.ones(A.shape[1]), -A, -np.ones(A.shape[0]))
    if not answer.success:
        raise RunError(f"no covering optimum: {answer.message}")
    return np.maximum(answer.x, 0), np.maximum(-answer.ineqlin.marginals, 0)


def _interior(A: sparse.csr_array, beta: float) -> tuple[Array, Array]:
    from scipy.sparse.linalg import spsolve

    unit = 2 / A.sum(axis=1).min()
    A = A * unit
    y, slack = np.ones(A.shape[1]), A.sum(axis=1) - 1
    price, floor_price = 1 / slack, np.ones(len(y))
    for _ in range(1000):
        gap = price @ slack + floor_price @ y + np.abs(y**beta - A.T @ price - floor_price) @ y
        if not gap > 1e-10 * (y ** (1 + beta)).sum():
            break
        mu = 0.2 * gap / (len(y) + len(slack))
        curvature = sparse.diags_array(beta * y ** (beta - 1) + floor_price / y)
        system = sparse.block_array([[curvature, A.T], [A, sparse.diags_array(-slack / price)]], format="csc")
        solved = spsolve(system, np.concatenate([A.T @ price + mu / y - y**beta, mu / price - slack]))
        dy, dprice = solved[: len(y)], -solved[len(y) :]
        moves = [(y, dy), (slack, A @ dy), (price, dprice), (floor_price, (mu - floor_price * (y + dy)) / y)]
        length = 1 / max(1, *((-move / value).max() / 0.95 for value, move in moves))
        length = min(length, 1 / max(beta * (dy / y.max()).max(), 1))  # y^β is steep
        y, slack, price, floor_price = (value + length * move for value, move in moves)
    return y * unit, price
