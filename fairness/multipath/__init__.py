"""The optimum when flows have several paths."""

from .interior import InteriorPoint

__all__ = ["InteriorPoint"]
