"""Choose the method that finds an optimum, by the kind of the problem."""

from .central import Optimum, packing_optimum
from .multipath.problem import Multipath, split_optimum
from .problem import Packing


def optimum(problem: Packing | Multipath, alpha: float) -> Optimum:
    """Solve `problem` for one α from 0 to ∞. Raises RunError rather than return a doubtful answer."""
    if isinstance(problem, Multipath):
        return split_optimum(problem, alpha)
    return packing_optimum(problem, alpha)
