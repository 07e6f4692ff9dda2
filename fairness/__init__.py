"""The mathematics: problems, rules and the optimum. No I/O."""

from .central import Optimum, lower_bound, optimum
from .errors import InputError, RunError
from .problem import Covering, Multipath, Packing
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
