"""What the papers' rules share: two sets of constants, and a steep price."""

import math
from typing import Any

from ..errors import InputError
from ..paths import Array
from .base import Links, Rule, Setting, Value


class PaperRule(Rule):
    """`constants=paper` derives every constant from ε as printed; `tuned` keeps only the update."""

    rounds = 6000

    def __init__(self, setting: Setting, given: dict[str, Value] | None = None) -> None:
        super().__init__(setting, given)
        self.printed_constants = self.param.constants == "paper"
        if self.printed_constants:
            self.rounds = math.ceil(self.promised_rounds())

    def defaults(self) -> dict[str, Value]:
        constants = self.given.get("constants", "tuned")
        if constants == "tuned":
            if "epsilon" in self.given:
                raise InputError(f"rule {self.name}: epsilon sets the printed constants; add constants=paper")
            # A steep price multiplies the noise of counting packets, so measured loads are averaged.
            return {"constants": "tuned", "smoothing": 8.0 * self.setting.measured, **self.tuned()}
        if constants != "paper":
            raise InputError(f"rule {self.name}: constants must be 'paper' or 'tuned', not {constants!r}")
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
        return {"constants": "paper", "epsilon": epsilon, "smoothing": 0.0, **printed}

    def load(self, links: Links) -> Array:
        """The load, averaged over about `smoothing` rounds."""
        if not self.param.smoothing:
            return links.load
        mean = links.memory("load")
        mean += (links.load - mean) / (1 + self.param.smoothing)
        return mean

    @property
    def log_typical_price(self) -> float:
        """ln of a full link's price, midway between one flow on it and all flows on the narrowest.

        The printed scales make overload impossible, and need a very steep price to fill the links.
        This one lets a gentle price stay near full load, on either side of it.
        """
        s = self.setting
        return (self.alpha * math.log(s.flows * s.width) + math.log(s.least_weight / s.width)) / 2

    def largest_epsilon(self) -> float:
        return 0.5

    def printed(self, epsilon: float) -> dict[str, Value]:
        raise NotImplementedError

    def tuned(self) -> dict[str, Value]:
        raise NotImplementedError

    def promised_rounds(self) -> float:
        """The rounds that the printed constants need."""
        raise NotImplementedError
