"""What the papers' rules share: three sets of constants, and a price with a scale C.

| `constants` | The price | The flow half |
|---|---|---|
| `paper` | as printed, from ε | as printed |
| `stateless` | gentler, with one C for all links, so they end near full load | longer steps |
| `tuned` | gentler still, and each link moves its own C until it is full or free | longer still |

Moving C is the method of multipliers: its fixed point is the optimum, however gentle the price.
"""

import math
from typing import Any, ClassVar

import numpy as np

from ..errors import InputError
from ..paths import Array
from .base import Links, Rule, Setting, Value, log_above

FORMS = ("tuned", "stateless", "paper")
# Tuned on backbones of 30 to 40 flows. All three count in units of α, or of LEAST_SHARPNESS below it.
STEEPNESS = 3.0  # d ln(y) / d load
RECENTRING = 0.4  # d ln(C) / d load, in each round
DEPTH = 1.0  # how far the least ln(C) lies below any price that matters
LEAST_SHARPNESS = 0.25
LOOP_GAIN = 0.4  # the part of a link's overload that its flows shed in a round; this bears two rounds of lag
WORST_ERROR = 0.5  # of the load, as far as C answers it


class PaperRule(Rule):
    stateless_rounds: ClassVar[int] = 6000  # a simulation's length with that form

    def __init__(self, setting: Setting, given: dict[str, Value] | None = None) -> None:
        self.sharpness = max(setting.alpha, LEAST_SHARPNESS)
        self.slowdown = (1.25 if setting.measured else 1) + setting.lag / 2
        super().__init__(setting, given)
        self.printed_constants = self.param.constants == "paper"
        self.recentres = hasattr(self.param, "recentre")
        if self.printed_constants:
            self.rounds = math.ceil(self.promised_rounds())
        elif self.recentres:  # steps shrink as α grows
            self.rounds = round((1000 if setting.measured else 3000) * self.slowdown * max(self.alpha / 2, 1))
        else:
            self.rounds = self.stateless_rounds

    def defaults(self) -> dict[str, Value]:
        form = self.form()
        if form not in FORMS:
            raise InputError(f"rule {self.name}: constants must be tuned, stateless or paper, not {form!r}")
        if form == "paper":
            return {"constants": form, "smoothing": 0.0, **self._from_epsilon()}
        if "epsilon" in self.given:
            raise InputError(f"rule {self.name}: epsilon sets the printed constants; add constants=paper")
        return {"constants": form, **(self.tuned() if form == "tuned" else self.stateless())}

    def form(self) -> Value:
        return self.given.get("constants", "tuned")

    def price(self, links: Links) -> Array:
        """ln y = ln C + the paper's function of the load, for each unit of capacity."""
        load, per_unit = self._load(links), np.log(links.capacity)
        if not self.recentres:
            return self.param.log_scale + self.log_penalty(load) - per_unit
        s = self.setting
        floor = math.log(s.least_weight / s.hops) - self.alpha * per_unit - DEPTH * self.sharpness
        scale = links.memory("log_scale", self.param.log_scale - per_unit)
        scale += self.param.recentre * np.clip(load - 1, -WORST_ERROR, WORST_ERROR)
        np.maximum(scale, floor, out=scale)
        return log_above(scale + self.log_penalty(load), floor)

    def log_shadow_price(self, links: Links, price: Array) -> Array:
        return price

    def fixed_scale(self) -> dict[str, Value]:
        """What the stateless forms share. A steep price multiplies noise, so measured loads are averaged."""
        return {"smoothing": 8.0 * self.setting.measured, "log_scale": self._log_typical_price}

    def moving_scale(self) -> dict[str, Value]:
        """What the tuned forms share. C starts low, so that flows climb at full speed."""
        return {
            "smoothing": 1.0 * self.setting.measured,
            "log_scale": self._log_typical_price - self.alpha,
            "recentre": RECENTRING * self.sharpness / self.slowdown,
        }

    def chosen(self, key: str, default: float) -> float:
        """A constant that others follow from, as the user may have set it."""
        return max(float(self.parameter(key, default, self.given.get(key, default))), 1e-300)

    def stable_step(self, steepness: float) -> float:
        """The change in ln(rate) for each unit of the gradient, under a price that is this steep."""
        return LOOP_GAIN / self.slowdown / (self.sharpness + steepness)

    def largest_epsilon(self) -> float:
        return 0.5

    def log_penalty(self, load: Array) -> Array:
        """ln(y/C) at this load; 0 for a full link."""
        raise NotImplementedError

    def printed(self, epsilon: float) -> dict[str, Value]:
        raise NotImplementedError

    def stateless(self) -> dict[str, Value]:
        raise NotImplementedError

    def tuned(self) -> dict[str, Value]:
        return self.stateless()

    def promised_rounds(self) -> float:
        """The rounds that the printed constants need."""
        raise NotImplementedError

    def _from_epsilon(self) -> dict[str, Value]:
        most = self.largest_epsilon()
        epsilon = self.parameter("epsilon", 0.1, self.given.get("epsilon", min(0.1, most)))
        if not 1e-6 <= epsilon <= most:
            raise InputError(
                f"rule {self.name}: at α = {self.alpha:g} epsilon must be from 1e-6 to {most:.4g}"
            )
        printed: dict[str, Any] = self.printed(epsilon)
        for key in self.given:
            if key == "smoothing" or isinstance(printed.get(key), float):
                raise InputError(f"rule {self.name}: with constants=paper, {key} follows from epsilon")
        return {"epsilon": epsilon, **printed}

    def _load(self, links: Links) -> Array:
        """The load, averaged over about `smoothing` rounds."""
        if not self.param.smoothing:
            return links.load
        mean = links.memory("load")
        mean += (links.load - mean) / (1 + self.param.smoothing)
        return mean

    @property
    def _log_typical_price(self) -> float:
        """ln of a full link's price, midway between one flow on it and all flows on the narrowest.

        The printed scales make overload impossible, and need a very steep price to fill the links.
        This one lets a gentle price stay near full load, on either side of it.
        """
        s = self.setting
        return (self.alpha * math.log(s.flows * s.width) + math.log(s.least_weight / s.width)) / 2
