"""When channels change the totals that a rule is told."""

import numpy as np

from fairwire.fairness.paths import Array

EXACT_CHANNELS = 200  # each of the first so many channels makes new totals as it opens
CHANNEL_GROWTH = 1.1  # after them, new totals are made only when their number has grown by this factor


def openings_with_new_totals(openings: Array) -> Array:
    """Return those of the channels' opening times at which the totals are made anew."""
    ranks = []
    rank = 0
    while rank < len(openings):
        ranks.append(rank)
        if rank < EXACT_CHANNELS:
            rank += 1
        else:
            rank = round(rank * CHANNEL_GROWTH)
    return np.sort(openings)[ranks]
