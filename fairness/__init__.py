"""The mathematics: problems, rules and the optimum. No I/O."""

from .central import Optimum, lower_bound
from .errors import InputError, RunError
from .kinds import optimum
from .multipath.problem import Multipath
from .problem import Covering, Packing
from .rules import Rule
from .solving import Solution, solve

__all__ = [
    "Covering",
    "InputError",
    "Multipath",
    "Optimum",
    "Packing",
    "Rule",
    "RunError",
    "Solution",
    "lower_bound",
    "optimum",
    "solve",
]
