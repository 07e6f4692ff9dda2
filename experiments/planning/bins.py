"""The time bins in which a run is counted."""

import numpy as np

from fairwire.fairness.paths import Array

SERIES_BINS = 200
SERIES_VALUES = 2_000_000  # with very many flows or links, there are fewer bins
LEAST_GROWTH = 0.04  # in a run with no set length, a bin is this part of the time before it
E_FOLDS = 12  # about how many times such a run's bins may have to grow by the factor e


def even_edges(phases: list[tuple[float, float]], shortest: float, columns: int) -> Array:
    """An even grid over these phases, cut again at each one's start, middle and end."""
    duration = phases[-1][1]
    bins = max(1, min(SERIES_BINS, SERIES_VALUES // columns, int(duration / shortest + 1e-9)))
    cuts = np.array([0, *(time for start, end in phases for time in ((start + end) / 2, end))])
    grid = np.linspace(0, duration, bins + 1)
    after = cuts.searchsorted(grid).clip(1, len(cuts) - 1)
    apart = np.minimum(grid - cuts[after - 1], cuts[after] - grid) > duration / bins / 2
    return np.union1d(cuts, grid[apart])


def growing_edges(start: float, end: float, shortest: float, columns: int) -> Array:
    """Bins that grow with the time since `start`, so that they suit a run that may stop at any of them.

    The edges before `end` are the same whatever `end` is.
    """
    growth = max(LEAST_GROWTH, E_FOLDS * columns / SERIES_VALUES)
    edges = [start]
    steps = 0  # of the shortest bin, since the start
    while edges[-1] < end:
        steps += max(1, round(growth * steps))
        edges.append(min(start + steps * shortest, end))
    return np.array(edges)
