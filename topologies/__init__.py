"""Scenarios: the model, routing, the bundled ones and the importers."""

from .loading import load
from .model import Scenario
from .writer import to_toml

__all__ = ["Scenario", "load", "to_toml"]
