"""What a backend gives back of a run with transfers."""

from dataclasses import dataclass, field

from fairwire.fairness.paths import Array

from ...planning.transfers.job import TransferJob
from ..trace import Trace


@dataclass
class TransferTrace(Trace):
    """Also holds how long each transfer took."""

    job: TransferJob
    transfer_seconds: Array = field(kw_only=True)  # NaN if it did not finish
