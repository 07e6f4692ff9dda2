import numpy as np
import pytest

from fairwire.fairness import Packing


@pytest.fixture
def lot():
    return lambda hops: Packing(np.hstack([np.ones((hops, 1)), np.eye(hops)]), 1)


@pytest.fixture(scope="session")
def matrix():
    """Seeded, with entries from 1 to 2 and zeros, and no empty row or column."""

    def make(rows, columns, seed):
        draw = np.random.default_rng(seed)
        present = draw.random((rows, columns)) < 0.5
        for k in range(max(rows, columns)):
            present[k % rows, k % columns] = True
        A = draw.uniform(1, 2, (rows, columns)) * present
        return A / A[present].min()

    return make
