"""Figures as people read them, for the terminal and the report alike."""

from typing import Any

import pandas as pd

from fairwire.topologies.units import format_alpha

from ..results.diagnosis import FAR, SWINGING


def percent(value: Any, signed: bool = False) -> str:
    if pd.isna(value):
        return "–"
    digits = 2 if abs(value) < 0.1 else 0
    return f"{round(value * 100, digits) + 0.0:{'+' * signed}.{digits}f}%"


def number(value: Any) -> str:
    return (
        "–"
        if pd.isna(value)
        else f"{value:,.0f}"
        if abs(value) >= 999.95
        else f"{value:#.4g}"
        if value
        else "0"
    )


def whole(value: Any) -> str:
    return "–" if pd.isna(value) else f"{value:,.0f}"


def interval(row: Any, name: str, show: Any = number) -> str:
    """A mean of the summary table, with its confidence interval."""
    half = getattr(row, f"{name}_ci")
    return show(getattr(row, name)) + ("" if pd.isna(half) else f" ± {show(half)}")


def settling(row: Any) -> str:
    """Of a row of the runs or the phases table."""
    return (
        "–" if pd.isna(row.settle_rounds) else f"{row.settle_rounds:,.0f} rounds ({row.settle_seconds:.2f} s)"
    )


def lock_step(row: Any) -> str:
    """Of a row of the runs table, with declared loads."""
    rounds = f"{row.rounds:,} rounds of {row.round_ms:.1f} ms in {row.duration:,.1f} s"
    return f"declared loads: {rounds}, of which {row.timeouts:,} timed out; peak load {row.peak_load:.4f}"


def status(row: Any) -> str:
    """Of a row of the runs table. A mean that is close does not make a run that swings good."""
    swings = getattr(row, "swing", 0) > FAR and SWINGING in row.note
    return "ok, but swinging" if row.status == "ok" and swings else row.status


def price(value: Any) -> str:
    return "–" if pd.isna(value) else f"{value:.3g}"


def remark(row: Any) -> str:
    """What a row of the runs table has to say beyond its figures."""
    closest = "" if pd.isna(row.closest_alpha) else f"closest to α = {format_alpha(row.closest_alpha)}"
    return "; ".join(filter(None, [row.note, closest]))
