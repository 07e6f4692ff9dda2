"""Run any algorithm on a general problem, beside the central optimum of the same problem."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from math import nan

import numpy as np

from .central import optimum
from .cmp_dual import CMPDual
from .covering import AKCovering, DFOCovering, covering_optimum, normal_form
from .errors import InputError, suggest
from .iterate import Iteration, Settling
from .paths import Array
from .problem import Covering, Multipath, Packing, check_alpha, equivalent_rate
from .rules import RULES, Rule, Value
from .rules.paper import FORMS, true_name

COVERING_RULES = ("ak-covering", "dfo-covering")
ROUNDING = 1e-9
MAX_DEFAULT_ROUNDS = 2_000_000  # printed constants can ask for 10¹⁰


@dataclass(frozen=True)
class Solution:
    rule: str
    parameters: dict[str, Value]
    values: Array  # the rates, or the covering variables
    optimal: Array
    violation: float  # the largest overload or shortfall, relative; 0 if feasible
    gap: float  # how much worse than optimal, as a common factor on all values; negative only if infeasible
    worst_error: float  # of one rate; NaN at α = 0 and for covering, which are judged by the gap
    rounds: int
    settle_rounds: int | None
    dual: Array | None = None  # from cmp-dual: a price for each row
    repair: float = (
        0.0  # the largest relative change that `solve` made to a value, to make the answer feasible
    )
    title: str = ""  # the rule's name, with its form


class Solver:
    """`solve` in two steps, so that a caller can look at `rounds` before it waits for them."""

    def __init__(
        self, problem: Packing | Covering, alpha: float, rule: str | type[Rule], given: dict[str, Value]
    ) -> None:
        if isinstance(problem, Multipath):
            raise InputError("`solve` takes one path for each flow; simulate a scenario that has `paths`")
        self.problem = problem
        self.alpha = alpha = check_alpha(alpha, "β" if isinstance(problem, Covering) else "α")
        self.name = name = rule if isinstance(rule, str) else rule.name or rule.__name__
        known = [*RULES, "cmp-dual", *COVERING_RULES]
        if isinstance(rule, str) and rule not in known:
            raise InputError(f"unknown rule {rule!r}; {suggest(rule, known)}")
        if (name in COVERING_RULES) != isinstance(problem, Covering):
            raise InputError(
                f"{' and '.join(COVERING_RULES)} solve covering problems, and the others packing"
            )
        self._iteration: Iteration | None = None
        self._steps: Iterable[Array]
        if isinstance(problem, Covering):
            if np.isinf(alpha) or (name == "ak-covering" and alpha):
                raise InputError(f"rule {name} does not cover β = {alpha:g}; dfo-covering covers 0 ≤ β < ∞")
            self._A, self._scale = normal_form(problem, alpha)
            method = (AKCovering if name == "ak-covering" else DFOCovering)(
                self._A, alpha, self._epsilon(given)
            )
            self._steps, self.rounds = (y * self._scale for y in method), method.rounds
            self.title = true_name(name, self._form, getattr(method, "recentres", False))
        elif name == "cmp-dual":
            if alpha != 1:
                others = ", ".join(key for key, kind in RULES.items() if kind.covers(alpha))
                raise InputError(f"rule cmp-dual does not cover α = {alpha:g}; these rules do: {others}")
            self._steps = dual = CMPDual(problem, problem.weights, self._epsilon(given))
            self.rounds = dual.rounds
            self.title = true_name(name, self._form, has_integrator=False)
        else:
            self._iteration = Iteration.start(
                problem, RULES[rule] if isinstance(rule, str) else rule, alpha, given
            )
            self._steps, self.rounds = _rates(self._iteration), self._iteration.flows.rule.rounds
            self.parameters: dict[str, Value] = vars(self._iteration.flows.rule.param)
            self.title = self._iteration.flows.rule.title or name

    @property
    def _form(self) -> str:
        """Of a rule that only `solve` has. These take `stateless` to mean `tuned`."""
        return "paper" if self.parameters["constants"] == "paper" else "tuned"

    def run(self, rounds: int | None = None) -> Solution:
        if rounds is not None and rounds < 1:
            raise InputError(f"rounds must be 1 or more, not {rounds}")
        problem, alpha, done = self.problem, self.alpha, 0
        if isinstance(problem, Covering):
            best = covering_optimum(self._A, alpha) * self._scale
            settling = Settling(best)
        else:
            best = optimum(problem, alpha).rates
            settling = Settling.of(best, problem.weights, problem.weighting, alpha)
        for values in islice(self._steps, rounds or min(self.rounds, MAX_DEFAULT_ROUNDS)):
            done += 1
            if isinstance(problem, Covering):
                settling.mark(max(map(abs, self._quality(values, best))) <= settling.within)
            else:
                settling.see(values)
        if self._iteration:
            half = self._iteration.flows
            values = np.minimum(half.rule.answer(half.flows), half.limit) * self._iteration.unit
        own_answer = values
        if self.parameters.get("constants") != "paper":  # the printed algorithms answer for themselves
            values = problem.feasible(own_answer)
        error = nan if alpha == 0 or isinstance(problem, Covering) else settling.error(values)
        settled = None if settling.rounds is None else settling.rounds + 1
        violation, gap = self._quality(values, best)
        return Solution(
            rule=self.name,
            parameters=self.parameters,
            values=values,
            optimal=best,
            violation=violation,
            gap=gap,
            worst_error=error,
            rounds=done,
            settle_rounds=settled,
            dual=self._steps.prices() if isinstance(self._steps, CMPDual) else None,
            repair=_largest_change(own_answer, values),
            title=self.title,
        )

    def _quality(self, values: Array, best: Array) -> tuple[float, float]:
        """The violation and the gap."""
        problem, alpha = self.problem, self.alpha
        if isinstance(problem, Covering):
            shortfall = 1 - (problem.A @ values / problem.requirements).min()
            cost, least = (problem.costs @ (y / best.max()) ** (1 + alpha) for y in (values, best))
            return max(float(shortfall), 0), float((cost / least) ** (1 / (1 + alpha)) - 1)
        load = max((problem.A @ values / problem.capacities).max(), (values / problem.demands).max())
        got, most = (equivalent_rate(x, problem.weights, problem.weighting, alpha) for x in (values, best))
        return max(float(load) - 1, 0), 1 - got / most

    def _epsilon(self, given: dict[str, Value]) -> float | None:
        """ε of the printed constants; None for the tuned ones."""
        self.parameters = {"constants": given.get("constants", "tuned")}
        if self.parameters["constants"] not in FORMS:
            raise InputError(f"rule {self.name}: constants must be tuned, stateless or paper")
        paper = self.parameters["constants"] == "paper"
        for key in given.keys() - {"constants", "epsilon" if paper else ""}:
            raise InputError(
                f"rule {self.name} has no parameter {key!r}; it takes constants=paper with epsilon"
            )
        if not paper:
            return None
        try:
            self.parameters["epsilon"] = epsilon = float(given.get("epsilon", 0.1))
        except ValueError:
            epsilon = nan
        if not 1e-6 <= epsilon <= 0.5:
            raise InputError(f"rule {self.name}: epsilon must be from 1e-6 to 0.5, not {given['epsilon']!r}")
        return epsilon


def solve(
    problem: Packing | Covering,
    alpha: float,
    rule: str | type[Rule] | None = None,
    *,
    rounds: int | None = None,
    **parameters: Value,
) -> Solution:
    """Run `rule` with exact loads. For a covering problem, `alpha` is its β."""
    default = "dfo-covering" if isinstance(problem, Covering) else "adaptive"
    return Solver(problem, alpha, rule or default, parameters).run(rounds)


def _largest_change(before: Array, after: Array) -> float:
    """Relative to the larger of each pair; 0 if it is only rounding."""
    larger = np.maximum(before, after)
    matters = larger > ROUNDING * larger.max()
    change = float((np.abs(after - before)[matters] / larger[matters]).max(initial=0))
    return change if change > ROUNDING else 0.0


def _rates(iteration: Iteration) -> Iterator[Array]:
    while True:
        iteration.step()
        yield iteration.rates
