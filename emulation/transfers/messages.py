"""What the harness and the supervisor say to each other about transfers."""

from dataclasses import dataclass

from fairwire.fairness.paths import Array
from fairwire.protocol.transfers.roles import NewTransfer

from ..messages import Counts, RunConfig


@dataclass(frozen=True)
class TransferRunConfig(RunConfig):
    """Also holds the transfers, which only the supervisor knows before they start."""

    transfers: list[tuple[float, str, NewTransfer]]  # each with its start and its agent


@dataclass(frozen=True, kw_only=True)
class TransferCounts(Counts):
    """Also holds how long each transfer took."""

    transfer_seconds: Array  # NaN if it did not finish
