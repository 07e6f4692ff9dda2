"""What a rule is: a link half and a flow half, and what each may see.

Rules work in the papers' units: as a run starts, the largest capacity in use is 1, and so is the largest
weight.
"""

import math
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any, ClassVar

import numpy as np

from ..errors import InputError, suggest
from ..paths import Array, Index, Mask, Paths, Subflows
from ..problem import Weighting, log_weights

Value = float | str | bool
TINY_WEIGHT = 1e-300
SHORT_QUEUE_ROUNDS = 1.0  # a late sender leaves about this much in a queue,
SHORT_QUEUE_WEIGHT = 0.05  # and a gentle drain counts only this part of it


@dataclass(frozen=True)
class Setting:
    """The few facts about the whole network that a rule may build its constants from.

    They describe the network up to now, and never what is still to come.
    """

    alpha: float
    flows: int  # n
    links: int  # m
    width: float  # ρ: for a network, the largest capacity over the smallest
    hops: int  # on the longest path
    least_weight: float = 1.0  # in the utility
    least_log_share: float = 0.0  # ln(least_weight)/α, which has a limit at α = ∞
    weighting: Weighting = "plain"
    measured: bool = False  # loads are noisy, or prices are late or lost
    lag: float = 0.0  # the most rounds that the scenario's own delays add to the loop
    paths: int = 1  # the most that one flow splits its traffic over
    exact_loads: bool = True  # links add up declared rates, and do not count bytes
    widest: float = 1.0  # the largest capacity; above 1 once a wider link has come into use
    most_log_weight: float = 0.0  # ln of the largest weight; above 0 once a heavier flow has joined

    @property
    def slowdown(self) -> float:
        """What to divide gains by. Measured gains bear a loop of 4 rounds, and 2.5 are their own."""
        return max(1, (self.lag + 2.5) / 4)

    @property
    def even_share(self) -> float:
        """The rate of each flow, if all of them shared the narrowest link."""
        return self.widest / self.width / self.flows

    @property
    def weight_ratio(self) -> float:
        """The least weight over the largest."""
        return max(self.least_weight * math.exp(-self.most_log_weight), TINY_WEIGHT)


@dataclass(frozen=True)
class NetworkFacts:
    """The facts of a `Setting` that do not depend on α."""

    flows: int
    links: int
    width: float
    hops: int
    lightest: float  # the least weight as the user gave it, in the rules' unit
    weighting: Weighting
    measured: bool = False
    lag: float = 0.0
    paths: int = 1
    exact_loads: bool = True
    widest: float = 1.0
    heaviest: float = 1.0

    def at(self, alpha: float) -> Setting:
        extremes = np.array([self.lightest, self.heaviest])
        least, most = np.zeros(2) if math.isinf(alpha) else log_weights(extremes, self.weighting, alpha)
        unchanged = {
            name: value for name, value in vars(self).items() if name not in ("lightest", "heaviest")
        }
        return Setting(
            alpha=alpha,
            least_weight=max(math.exp(least), TINY_WEIGHT),
            least_log_share=float(log_weights(extremes, self.weighting, alpha, alpha)[0]) if alpha else 0.0,
            most_log_weight=float(most),
            **unchanged,
        )


def log_above(level: Array, floor: Array, sharpness: float = 1.0) -> Array:
    """ln(e^(s·level) − e^(s·floor))/s: a price in logarithms that is exactly 0 at a floor, and below it."""
    level = np.maximum(level, floor)
    return (
        level if np.isinf(sharpness) else level + np.log(-np.expm1(sharpness * (floor - level))) / sharpness
    )


class _View:
    def __init__(self, size: int) -> None:
        self.size = size
        self.kept: dict[str, Array] = {}
        self.initial: dict[str, Array] = {}

    def memory(self, name: str, initial: Array | float = 0.0) -> Array:
        """An array with one value each, kept between rounds. Change it in place."""
        if name not in self.kept:
            self.initial[name] = np.broadcast_to(np.array(initial, float), self.size)
            self.kept[name] = self.initial[name].copy()
        return self.kept[name]


class Links(_View):
    """What the link half sees, one value for each link."""

    capacity: Array
    load: Array  # offered traffic over capacity
    backlog: Array | float = 0.0  # the rounds that the link needs to send what is queued
    new_transfer: Mask | bool = False  # a transfer has begun on the link since the last round

    def load_to_drain(self, rounds: float, most: float, gently: bool = False) -> Array:
        """The load, plus what would send the backlog in so many rounds, up to `most` of the capacity.

        A rule that answers quickly should drain `gently`, or each sender that is late would shake its rates.
        """
        backlog = self.backlog
        if gently:
            backlog = backlog - (1 - SHORT_QUEUE_WEIGHT) * np.minimum(backlog, SHORT_QUEUE_ROUNDS)
        return self.load + np.minimum(backlog / rounds, most)


class Flows(_View):
    """What the flow half sees, one value for each flow; for a rule that splits flows, for each path."""

    rate: Array
    log_weight: Array  # ln w, of the weight in the utility; 0 at α = ∞
    log_share: Array  # ln(w)/α, which has a limit at α = ∞
    ceiling: Array  # the rate that the flow's narrowest link allows
    log_limit: Array  # ln of the most that it may offer: its demand, or twice its ceiling
    fresh: Index  # which flows hear prices for the first time
    finite: Mask  # which carry transfers, and not an endless stream
    demand: Array
    paths: Paths
    subflows: Subflows
    capacity: Array  # by link, like the prices: read it through `paths`


class Rule:
    """Subclass this, and write `price` and `rate`."""

    name: ClassVar[str] = ""
    alphas: ClassVar[str] = "every α"
    restarts: ClassVar[bool] = False  # a flow starts again when its path gains a link or loses capacity
    transfers_follow_prices = False  # a transfer's rate depends on the last prices alone, and on no memory
    rounds: int = 400  # a simulation's length, unless the user gives one

    def __init__(self, setting: Setting, given: dict[str, Value] | None = None) -> None:
        self.setting, self.alpha, self.given = setting, setting.alpha, given or {}
        values = self.defaults()
        for key, value in self.given.items():
            if key not in values:
                raise InputError(f"rule {self.name} has no parameter {key!r}; {suggest(key, values)}")
            values[key] = self.parameter(key, values[key], value)
        self.param: Any = SimpleNamespace(**values)

    @property
    def title(self) -> str:
        """What tables and figures call it."""
        return self.name

    @staticmethod
    def covers(alpha: float) -> bool:
        return True

    def defaults(self) -> dict[str, Value]:
        """The parameters that `--param` can set. Read them from `self.param`."""
        return {}

    def start(self, flows: Flows) -> Array | float:
        """A new flow's rate. This one overloads no link."""
        return self.setting.even_share / 2

    def price(self, links: Links) -> Array:
        """The link half: one number for each link, which its flows will hear."""
        raise NotImplementedError(f"rule {self.name} has no link half: write its `price` method")

    def rate(self, flows: Flows, price: Array) -> Array:
        """The flow half: each flow's next rate. It may overwrite `flows.rate`."""
        raise NotImplementedError(f"rule {self.name} has no flow half: write its `rate` method")

    def shadow_price(self, links: Links, price: Array) -> Array | float:
        """The y_i that each `price` stands for: the utility of one more unit of capacity. Only shown."""
        return math.nan

    def log_shadow_price(self, links: Links, price: Array) -> Array:
        """Its logarithm, for a rule whose y_i could overflow."""
        return np.log(np.asarray(self.shadow_price(links, price)))

    def answer(self, flows: Flows) -> Array:
        """The allocation that the rule stands for when it is stopped."""
        return flows.rate

    def parameter(self, key: str, default: Value, value: Value) -> Any:
        """`value` as the type of `default`."""
        text = str(value).strip().lower()
        if isinstance(default, str):
            return str(value)
        if isinstance(default, bool):
            if text not in ("true", "false", "yes", "no", "on", "off", "1", "0", "1.0", "0.0"):
                raise InputError(f"rule {self.name}: {key} must be true or false, not {value!r}")
            return text in ("true", "yes", "on", "1", "1.0")
        try:
            number = float(text)
        except ValueError:
            number = math.nan
        if not math.isfinite(number) or (number < 0 and default >= 0 and not key.startswith("log_")):
            raise InputError(f"rule {self.name}: {key} must be a number, 0 or more, not {value!r}")
        return number
