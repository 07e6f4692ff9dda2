"""Plan and run sweeps, on packets or in the simulator, and read and report their results."""

from pathlib import Path

from .public import Results
from .sweep import run

__all__ = ["Results", "report", "run"]


def report(
    *folders: Results | str | Path,
    out: str | Path | None = None,
    figures: str | None = None,
    plot: str | None = None,
    against: str | None = None,
) -> Path:
    """Write `report.html` for one or several result folders, and return its path."""
    from .reporting.page import write_report  # matplotlib is slow to import

    return write_report(*folders, out=out, figures=figures, plot=plot, against=against)
