"""What the papers' rules share: a price y = C·f(load), and three sets of constants.

| `constants` | The price | The flow half |
|---|---|---|
| `paper` | as printed, from ε | as printed |
| `stateless` | the paper's function, with a `steepness` of your choice | the paper's, with longer steps |
| `tuned` | gentle, and each link moves its own C until it is full or free | longer steps still |

Moving C is an integrator that we added, and it is in none of the papers. It is the method of multipliers,
whose fixed point is the optimum however gentle the price.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError
from ..paths import Array
from .base import Links, Rule, Setting, Value, log_above

FORMS = ("tuned", "stateless", "paper")

# The stateless form. A steep price multiplies the noise of measured loads, and their lateness makes it swing.
MEASURED_STEEPNESS = 40.0
MEASURED_CAUTION = 6.0  # its steps are then this many times shorter
FULL_LINK_EXCESS = 2.0  # a full link's price over any optimal price, so that no link fills
SETTLING_E_FOLDS = 5.0  # after the climb, an error must shrink by about e⁵ before the rates are at rest

# The tuned form, from backbones of 30 to 40 flows. All three count in units of α, or of LEAST_SHARPNESS.
TUNED_STEEPNESS = 3.0  # d ln(y) / d load
RECENTRING = 0.4  # d ln(C) / d load, in each round
DEPTH = 1.0  # how far the least ln(C) lies below any price that matters
LEAST_SHARPNESS = 0.25
LOOP_GAIN = 0.4  # the part of a link's overload that its flows shed in a round; this bears two rounds of lag
WORST_ERROR = 0.5  # of the load, as far as C answers it


def true_name(rule: str, constants: Value, has_integrator: bool) -> str:
    """A name that credits a paper only with what is the paper's."""
    if has_integrator:
        return f"{rule} + integrator"
    return f"{rule} ({constants})" if constants else rule


@dataclass(frozen=True)
class Promise:
    """What a paper's theorem says of its algorithm, on a network that does not change."""

    epsilon: float
    gap: float  # the largest `utility_gap` that the theorem allows
    rounds: float  # K
    always_feasible: bool


class PaperRule(Rule):
    always_feasible = True  # by its theorem, in every round

    def __init__(self, setting: Setting, given: dict[str, Value] | None = None) -> None:
        self.sharpness = max(setting.alpha, LEAST_SHARPNESS)
        self.slowdown = (1.25 if setting.measured else 1) + setting.lag / 2
        # The papers scale the largest capacity and weight to 1. This does so for those that came later.
        self.log_price_unit = setting.most_log_weight + (1 - setting.alpha) * math.log(setting.widest)
        super().__init__(setting, given)
        self.printed_constants = self.param.constants == "paper"
        self.recentres = hasattr(self.param, "recentre")
        if self.printed_constants:
            self.rounds = math.ceil(self.promised_rounds())
        elif self.recentres:  # steps shrink as α grows
            self.rounds = round((1000 if setting.measured else 3000) * self.slowdown * max(self.alpha / 2, 1))
        else:
            self.rounds = math.ceil(self.rounds_to_rest())

    @property
    def title(self) -> str:
        return true_name(self.name, self.param.constants, self.recentres)

    @property
    def needs_exact_loads(self) -> bool:
        """Whether its price is so steep that the noise of a meter would spoil it."""
        return self.param.constants != "tuned"

    def defaults(self) -> dict[str, Value]:
        form = self.given.get("constants", "tuned")
        if form not in FORMS:
            raise InputError(f"rule {self.name}: constants must be tuned, stateless or paper, not {form!r}")
        if form == "paper":
            return {"constants": form, "smoothing": 0.0, **self._from_epsilon()}
        if "epsilon" in self.given:
            raise InputError(f"rule {self.name}: epsilon sets the printed constants; add constants=paper")
        return {"constants": form, **(self.tuned() if form == "tuned" else self.with_steep_price())}

    def price(self, links: Links) -> Array:
        """ln y = ln C + the paper's function of the load, for each unit of capacity."""
        load = self._load(links)
        log_capacity = np.log(links.capacity)
        if not self.recentres:
            return self.param.log_scale + self.log_price_unit + self.log_penalty(load) - log_capacity
        least_price = math.log(self.setting.least_weight / self.setting.hops) - self.alpha * log_capacity
        floor = least_price - DEPTH * self.sharpness
        scale = links.memory("log_scale", self.param.log_scale - log_capacity)
        scale += self.param.recentre * np.clip(load - 1, -WORST_ERROR, WORST_ERROR)
        np.maximum(scale, floor, out=scale)
        return log_above(scale + self.log_penalty(load), floor)

    def log_shadow_price(self, links: Links, price: Array) -> Array:
        return price

    def promise(self) -> Promise:
        """The theorem for this rule's ε. Other constants have no theorem, and are held to the default ε's."""
        printed = self if self.printed_constants else type(self)(self.setting, {"constants": "paper"})
        return Promise(
            epsilon=printed.param.epsilon,
            gap=printed.promised_gap(),
            rounds=printed.rounds,
            always_feasible=self.always_feasible,
        )

    def with_steep_price(self) -> dict[str, Value]:
        """The stateless form: its constants follow from the steepness, d ln(y) / d load at a full link."""
        exact = self.setting.exact_loads
        steepness = self.chosen("steepness", self.usual_steepness() if exact else MEASURED_STEEPNESS)
        if steepness < 1:
            raise InputError(f"rule {self.name}: steepness must be 1 or more; the default is in the hundreds")
        caution = 1 if exact else MEASURED_CAUTION * self.setting.slowdown
        price: dict[str, Value] = {
            "steepness": steepness,
            "smoothing": 0.0,
            "log_scale": self.log_safe_scale,
        }
        return price | self.stateless(steepness, caution)

    def moving_scale(self) -> dict[str, Value]:
        """What the forms with an integrator share. C starts low, so that flows climb at full speed."""
        return {
            "smoothing": 1.0 * self.setting.measured,
            "log_scale": self.log_typical_price - self.alpha,
            "recentre": RECENTRING * self.sharpness / self.slowdown,
        }

    def chosen(self, key: str, default: float) -> float:
        """A constant that others follow from, as the user may have set it."""
        return max(float(self.parameter(key, default, self.given.get(key, default))), 1e-300)

    def stable_step(self, steepness: float) -> float:
        """The change in ln(rate) for each unit of the gradient, under a tuned price that is this steep."""
        return LOOP_GAIN / self.slowdown / (self.sharpness + steepness)

    def gap_for(self, missing: float) -> float:
        """The `utility_gap` of rates that lack this part of the optimal utility, or of Σw at α = 1."""
        if self.alpha == 1:
            return -math.expm1(-missing)
        kept = max(1 - missing, 0) if self.alpha < 1 else 1 + missing
        return float(1 - kept ** (1 / (1 - self.alpha)))

    @property
    def log_typical_price(self) -> float:
        """ln of a full link's price, midway between one flow on it and all flows on the narrowest."""
        s = self.setting
        return (self.alpha * math.log(s.flows * s.width) + math.log(s.weight_ratio / s.width)) / 2

    # What each paper's rule supplies.

    def largest_epsilon(self) -> float:
        return 0.5

    def log_penalty(self, load: Array) -> Array:
        """ln(y/C) at this load; 0 for a full link."""
        raise NotImplementedError

    def printed(self, epsilon: float) -> dict[str, Value]:
        raise NotImplementedError

    def usual_steepness(self) -> float:
        """The stateless form's, with exact loads. Errors fall as 1/steepness, and rounds grow with it."""
        raise NotImplementedError

    def stateless(self, steepness: float, caution: float) -> dict[str, Value]:
        """The constants for a price of this steepness, with steps that are `caution` times shorter."""
        raise NotImplementedError

    def tuned(self) -> dict[str, Value]:
        raise NotImplementedError

    def promised_rounds(self) -> float:
        """The rounds that the printed constants need."""
        raise NotImplementedError

    def promised_gap(self) -> float:
        """The `utility_gap` that the printed constants reach."""
        raise NotImplementedError

    def longest_step(self) -> float:
        """The most that ln(rate) rises in a round, near the optimum."""
        raise NotImplementedError

    def rounds_to_rest(self) -> float:
        """About how many rounds pass before the rates stop moving. It is often far fewer than K."""
        climb = math.log(self.setting.flows * self.setting.width / self.setting.weight_ratio)
        settling = SETTLING_E_FOLDS / min(self.sharpness, 2)
        return (climb + settling) / self.longest_step()

    def _from_epsilon(self) -> dict[str, Value]:
        most = self.largest_epsilon()
        epsilon = self.parameter("epsilon", 0.1, self.given.get("epsilon", min(0.1, most)))
        if not 1e-6 <= epsilon <= most and "epsilon" in self.given:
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
        mean = links.memory("load", links.load)
        mean += (links.load - mean) / (1 + self.param.smoothing)
        return mean

    @property
    def log_safe_scale(self) -> float:
        """ln of a C that makes the flows of a full link slow down.

        Some flow has 1/n or more of a full link, so its marginal utility bounds the link's optimal price.
        """
        s = self.setting
        highest_price = self.alpha * math.log(s.flows) + max(self.alpha - 1, 0) * math.log(s.width)
        return highest_price + math.log(FULL_LINK_EXCESS)
