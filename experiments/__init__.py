"""Plan and run sweeps, on packets or in the simulator, and read and report their results."""

import importlib
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .public import Results
    from .sweep import run

__all__ = ["Results", "report", "run"]
_MODULE_OF = {"Results": ".public", "run": ".sweep"}


def __getattr__(name: str) -> Any:
    """Import `Results` or `run` when it is first used, so that quick commands do not wait for pandas."""
    if name not in _MODULE_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = importlib.import_module(_MODULE_OF[name], __name__)
    return getattr(module, name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


def report(
    *folders: "Results | str | Path",
    out: str | Path | None = None,
    figures: str | None = None,
    plot: str | None = None,
    against: str | None = None,
) -> Path:
    """Write `report.html` for one or several result folders, and return its path."""
    from .reporting.page import write_report  # matplotlib is slow to import

    return write_report(*folders, out=out, figures=figures, plot=plot, against=against)
