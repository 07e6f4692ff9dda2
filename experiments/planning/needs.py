"""What a job's traffic needs, beyond what its links and rules do: of a round, a dilation and this machine."""

import numpy as np

from fairwire.fairness.paths import Array


class Needs:
    """The answers for endless flows, which need nothing more, so none has any effect. See `TransferNeeds`."""

    def shorter_round(self, usual_seconds: float, declared: bool, duration: float) -> float | None:
        """Return the simulator's round if the traffic sets it, or None if the network does."""
        return None

    def least_dilation(self, shortest_round: float) -> float:
        """Return the least dilation that gives a rule enough rounds, if none is shorter than this."""
        return 0.0

    def expected_end(self) -> float:
        """Return about when the traffic is over, or 0 if it goes on for as long as the run does."""
        return 0.0

    def peak_rates(self, fair_rates: Array) -> Array:
        """Return the most bit/s that the subflows send all at once, given their fair shares."""
        return fair_rates

    def peak_of_one(self, by_subflow: Array) -> float:
        """Return the largest of these costs among the subflows that are mostly idle, but may burst alone."""
        return 0.0

    def slow_start_limits(self, round_trips: Array) -> Array:
        """Return the most bit/s that TCP's slow start has the time to reach on each subflow."""
        return np.full(len(round_trips), np.inf)

    def distortions_of_scale(self) -> list[str]:
        """Return what the job's scale makes untrue about this traffic."""
        return []

    def distortions_of_timing(self, extra_round_trip: float, has_kernel_tcp: bool) -> list[str]:
        """Return what the seconds that this machine adds to a round trip make untrue about this traffic."""
        return []

    def idle_seconds(self) -> float:
        """Return the time at the start of the run that the simulator can skip."""
        return 0.0

    def simulating_seconds(self) -> float:
        """Return what this traffic costs the simulator beyond its rounds."""
        return 0.0
