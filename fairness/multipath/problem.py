"""The problem in which flows have several paths, and its optimum."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..central import Optimum, ScaledProblem, checked_optimum
from ..checking import checked_vector
from ..errors import InputError
from ..paths import Array
from ..problem import Packing, Weighting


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
        if weights is None:
            weights = 1.0
        if demands is None:
            demands = np.inf
        by_path = Packing(A, capacities, weighting=weighting)
        self.A: sparse.csc_array = by_path.A
        self.capacities = by_path.capacities
        self.weighting = weighting
        self.flows = np.asarray(flows)
        flow_count = self._count_flows()
        self.weights = checked_vector("weights", weights, flow_count, "flow")
        self.demands = checked_vector("demands", demands, flow_count, "flow", may_be_infinite=True)

    def _count_flows(self) -> int:
        """Check that `flows` gives every path a flow and leaves no number out, and count the flows."""
        _, path_count = self.A.shape
        are_whole_numbers = self.flows.dtype.kind in "iu"
        if self.flows.shape != (path_count,) or not are_whole_numbers:
            raise InputError(f"flows must be {path_count} whole numbers, one for each column")
        numbers = np.unique(self.flows)
        flow_count = len(numbers)
        if (numbers != np.arange(flow_count)).any():
            raise InputError("flows must be numbered from 0, with none left out")
        return flow_count


def split_optimum(problem: Multipath, alpha: float) -> Optimum:
    """Return the checked optimum, with one of the splits that give its rates."""
    return checked_optimum(problem, alpha, _solve, flow_of_column=problem.flows)


def _solve(scaled: ScaledProblem, alpha: float) -> tuple[Array, Array]:
    from .optimum import multipath_optimum  # slow to import, and agents never need it

    return multipath_optimum(scaled.subflows, scaled.paths, scaled.log_weight, scaled.demand, alpha)
