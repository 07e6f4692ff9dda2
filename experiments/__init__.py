"""Plan and run sweeps, on packets or in the simulator, and read and report their results."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .public import Results, report
    from .sweep import run

__all__ = ["Results", "report", "run"]
_MODULE_OF = {"Results": ".public", "report": ".public", "run": ".sweep"}


def __getattr__(name: str) -> Any:
    """Import a public name when it is first used, so that quick commands do not wait for pandas."""
    if name not in _MODULE_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = importlib.import_module(_MODULE_OF[name], __name__)
    return getattr(module, name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
