"""Packing and covering problems, checked once and then trusted."""

from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .errors import InputError
from .paths import Array, Paths

Weighting = Literal["plain", "share"]
ROUNDING = 1 + 1e-13  # a margin that summing a row cannot use up


class Packing:
    """Maximise Σ w_j·x_j^(1−α)/(1−α) subject to A·x ≤ capacities and 0 ≤ x ≤ demands.

    Rows of A are links (resources) and columns are flows. With `weighting="share"` the utility's
    weight is w^α, so that flows on one link share it in proportion to w at every α.
    """

    def __init__(
        self,
        A: Any,
        capacities: ArrayLike,
        weights: ArrayLike | None = None,
        *,
        demands: ArrayLike | None = None,
        weighting: Weighting = "plain",
    ) -> None:
        self.A = _matrix(A)
        links, flows = self.A.shape
        self.capacities = _vector("capacities", capacities, links, "row")
        self.weights = _vector("weights", 1.0 if weights is None else weights, flows, "column")
        self.demands = _vector("demands", np.inf if demands is None else demands, flows, "column", True)
        if weighting not in ("plain", "share"):
            raise InputError(f"weighting must be 'plain' or 'share', not {weighting!r}")
        self.weighting = weighting

    def feasible(self, rates: Array) -> Array:
        """`rates`, each cut to its demand and then by the overload of its worst link."""
        rates = np.minimum(rates, self.demands)
        return rates / np.maximum(Paths(self.A.T).max(self.A @ rates / self.capacities) * ROUNDING, 1)


class Multipath:
    """Like `Packing`, but columns of A are paths, and a flow's utility is of the total on its paths.

    `flows` has the number of each column's flow, from 0. Weights and demands are by flow.
    """

    def __init__(
        self,
        A: Any,
        capacities: ArrayLike,
        flows: ArrayLike,
        weights: ArrayLike | None = None,
        *,
        demands: ArrayLike | None = None,
        weighting: Weighting = "plain",
    ) -> None:
        by_path = Packing(A, capacities, weighting=weighting)
        self.A, self.capacities, self.weighting = by_path.A, by_path.capacities, weighting
        self.flows = np.asarray(flows)
        if self.flows.shape != self.A.shape[1:] or self.flows.dtype.kind not in "iu":
            raise InputError(f"flows must be {self.A.shape[1]} whole numbers, one for each column")
        count = len(numbers := np.unique(self.flows))
        if (numbers != np.arange(count)).any():
            raise InputError("flows must be numbered from 0, with none left out")
        self.weights = _vector("weights", 1.0 if weights is None else weights, count, "flow")
        self.demands = _vector("demands", np.inf if demands is None else demands, count, "flow", True)


class Covering:
    """Minimise Σ c_j·y_j^(1+β)/(1+β) subject to A·y ≥ requirements and y ≥ 0.

    Rows of A are the things to cover and columns are the variables. β = 0 is the covering LP.
    """

    def __init__(self, A: Any, requirements: ArrayLike, costs: ArrayLike | None = None) -> None:
        self.A = _matrix(A)
        rows, columns = self.A.shape
        self.requirements = _vector("requirements", requirements, rows, "row")
        self.costs = _vector("costs", 1.0 if costs is None else costs, columns, "column")
        bare = np.flatnonzero(np.bincount(self.A.indices, minlength=rows) == 0)
        if bare.size:
            raise InputError(f"row {bare[0] + 1} of the matrix is empty, so nothing can cover it")

    def feasible(self, values: Array) -> Array:
        """`values`, each raised by the shortfall of its worst row."""
        values = np.maximum(
            values, 1e-100 * self.requirements.min() / self.A.data.max()
        )  # 0 cannot be scaled
        return values * np.maximum(Paths(self.A.T).max(self.requirements / (self.A @ values)) * ROUNDING, 1)


def check_alpha(alpha: float, name: str = "α") -> float:
    try:
        value = float(alpha)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a number, not {alpha!r}") from None
    if not value >= 0:
        raise InputError(f"{name} must be 0 or more, not {alpha}")
    return value + 0.0  # no negative zero


def log_weights(weights: Array, weighting: Weighting, alpha: float, per: float = 1.0) -> Array:
    """ln(the utility's weight) / per. With per = α it has a limit at α = ∞."""
    if weighting == "share":
        return np.log(weights) * (1.0 if per == alpha else alpha / per)
    return np.log(weights) / per


def utility(rates: Array, weights: Array, weighting: Weighting, alpha: float) -> float:
    """Σ w·x^(1−α)/(1−α); Σ w·ln x at α = 1; the least rate (for its share) at α = ∞."""
    if np.isinf(alpha):
        return equivalent_rate(rates, weights, weighting, alpha)
    log_weight = log_weights(weights, weighting, alpha)
    with np.errstate(divide="ignore", over="ignore"):
        if alpha == 1:
            return float(np.exp(log_weight) @ np.log(rates))
        return float(np.exp(log_weight + (1 - alpha) * np.log(rates)).sum() / (1 - alpha))


def equivalent_rate(rates: Array, weights: Array, weighting: Weighting, alpha: float) -> float:
    """The common rate that would give the same utility as `rates`: their weighted power mean.

    It orders allocations as utility does, but has a unit and a limit at α = 1 and α = ∞.
    """
    with np.errstate(divide="ignore"):
        log_rate = np.log(rates)
    if np.isinf(alpha):
        return float(np.exp((log_rate - log_weights(weights, weighting, alpha, alpha)).min()))
    log_share = log_weights(weights, weighting, alpha)
    log_share -= np.logaddexp.reduce(log_share)
    if alpha == 1:
        return float(np.exp(np.exp(log_share) @ log_rate))
    return float(np.exp(np.logaddexp.reduce(log_share + (1 - alpha) * log_rate) / (1 - alpha)))


def _matrix(A: Any) -> sparse.csc_array:
    try:
        given = A if sparse.issparse(A) else np.asarray(A)
        if given.ndim != 2 or 0 in given.shape:
            raise ValueError(f"its shape is {given.shape}")
        if given.dtype.kind == "c":
            raise ValueError("it has complex entries")
        matrix = sparse.csc_array(given.astype(float))
    except (TypeError, ValueError) as error:
        raise InputError(f"the matrix must be a table of numbers with rows and columns: {error}") from None
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    bad = np.flatnonzero(~np.isfinite(matrix.data) | (matrix.data < 0))
    if bad.size:
        row, column = matrix.indices[bad[0]] + 1, np.searchsorted(matrix.indptr, bad[0], side="right")
        raise InputError(
            f"the matrix has {matrix.data[bad[0]]:g} at row {row}, column {column}; "
            "entries must be finite and not negative"
        )
    empty = np.flatnonzero(np.diff(matrix.indptr) == 0)
    if empty.size:
        raise InputError(f"column {empty[0] + 1} of the matrix is empty: it is in no constraint; remove it")
    return matrix


def _vector(name: str, values: ArrayLike, length: int, each: str, unlimited: bool = False) -> Array:
    try:
        vector = np.array(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be numbers: {error}") from None
    if vector.ndim == 0:
        vector = np.full(length, vector)
    if vector.size != length or length not in vector.shape:
        raise InputError(f"{name} has {vector.size} values, but the matrix has {length} {each}s")
    vector = vector.ravel()
    bad = np.flatnonzero(~((vector > 0) & (unlimited | np.isfinite(vector))))
    if bad.size:
        raise InputError(
            f"{name}: the value for {each} {bad[0] + 1} is {vector[bad[0]]:g}, not a positive number"
        )
    return vector
