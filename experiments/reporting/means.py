"""A run's means over its judged phases, weighted by their lengths, as the table of runs has them."""

import math

import numpy as np
import pandas as pd

from ..results.rows import jain
from .view import View

RATES = ["achieved_mbps", "optimal_mbps"]


def rates(view: View) -> pd.DataFrame:
    """Return each flow's mean achieved and optimal rate, by its name. They add up to the run's throughput.

    A flow counts as 0 in the phases in which it does not send.
    """
    weights = _weights(view)
    flows = view.flows[view.flows["phase"].isin(weights.index)]
    weighted = flows[RATES].mul(flows["phase"].map(weights), axis=0)
    return weighted.groupby(flows["flow"], sort=False).sum()


def optimal_evenness(view: View) -> float:
    """Return the evenness that the run would have if its endless flows got their optimal rates."""
    flows = view.flows
    if view.row.alpha > 0:
        endless = flows[flows["error"].notna()]
    else:  # no flow has an error, so the scenario must say which are endless
        timeline = view.timeline
        names = [timeline.flows[number].name for number in np.flatnonzero(timeline.endless)]
        endless = flows[flows["flow"].isin(names)]
    by_phase = {phase: jain(rows.to_numpy(float)) for phase, rows in endless.groupby("phase")["optimal_mbps"]}
    return sum(weight * by_phase.get(phase, math.nan) for phase, weight in _weights(view).items())


def phase_count(view: View) -> int:
    """Return the number of phases that a run's means are over."""
    return len(_weights(view))


def _weights(view: View) -> pd.Series:
    """Return each judged phase's part of the judged time, by its number. If none is judged, all count."""
    phases = view.phases.set_index("phase")
    if phases["judged"].any():
        phases = phases[phases["judged"]]
    seconds = phases["end"] - phases["start"]
    return seconds / seconds.sum()
