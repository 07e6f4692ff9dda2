"""The rules by name, and users' own from source text."""

import sys
import types

from ..errors import InputError, located, suggest
from .adaptive import Adaptive
from .adaptive_multipath import Splitting
from .ak import AK
from .base import NetworkFacts, Rule, Setting, Value
from .baselines import RCP, DualGradient
from .cmp import CMP
from .dfo import DFO
from .msz import MSZ

__all__ = ["RULES", "NetworkFacts", "Rule", "Setting", "Value", "find_rule", "make_rule"]

RULES: dict[str, type[Rule]] = {rule.name: rule for rule in (Adaptive, MSZ, AK, DFO, CMP, DualGradient, RCP)}
SPLITTING: dict[type[Rule], type[Rule]] = {Adaptive: Splitting}  # the forms for flows with several paths
CAN_SPLIT = (
    "adaptive can at any finite α, and `fairwire optimum` at every α; --routing ecmp gives each flow one path"
)


def find_rule(name: str, source: str | None = None) -> type[Rule]:
    """A bundled rule, or the one that `source` defines."""
    if source is None:
        if name not in RULES:
            raise InputError(f"unknown rule {name!r}; {suggest(name, RULES)}")
        return RULES[name]
    module = sys.modules["fairwire_user_rule"] = types.ModuleType("fairwire_user_rule")
    try:
        exec(compile(source, name, "exec"), vars(module))
    except Exception as error:
        raise InputError(located(error, name)) from None
    own = [c for c in vars(module).values() if isinstance(c, type) and c.__module__ == module.__name__]
    found = [c for c in own if issubclass(c, Rule)]
    if len(found) != 1:
        raise InputError(f"{name} must define one subclass of fairwire.fairness.Rule, and has {len(found)}")
    for half in ("price", "rate"):
        if getattr(found[0], half) is getattr(Rule, half):
            raise InputError(f"{name}: class {found[0].__name__} has no `{half}` method")
    found[0].name = name
    return found[0]


def make_rule(kind: type[Rule], setting: Setting, given: dict[str, Value] | None = None) -> Rule:
    if setting.paths > 1:
        if kind not in SPLITTING or not SPLITTING[kind].covers(setting.alpha):
            raise InputError(
                f"rule {kind.name} cannot split a flow over paths at α = {setting.alpha:g}; {CAN_SPLIT}"
            )
        kind = SPLITTING[kind]
    if not kind.covers(setting.alpha):
        others = ", ".join(name for name, rule in RULES.items() if rule.covers(setting.alpha))
        raise InputError(f"rule {kind.name} does not cover α = {setting.alpha:g}; these rules do: {others}")
    try:
        return kind(setting, given)
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"rule {kind.name} cannot be set up: {located(error, kind.name)}") from error
