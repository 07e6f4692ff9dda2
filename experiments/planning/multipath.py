"""What is refused of flows that split over several paths."""

import numpy as np

from fairwire.fairness import InputError
from fairwire.fairness.rules import CAN_SPLIT
from fairwire.topologies.model import is_kernel
from fairwire.topologies.multipath.timeline import splitting_flows

from .job import Job


def check_splitting(job: Job) -> None:
    """Raise InputError if a flow with several paths is sent by programs or by TCP, which take only one."""
    timeline = job.timeline
    for flow in np.flatnonzero(splitting_flows(timeline)).tolist():
        label = timeline.label(flow)
        name = job.rule_names[flow]
        if flow in job.programs:
            raise InputError(f"{label} runs programs, which cannot be split over several paths")
        if is_kernel(name):
            raise InputError(f"rule {name} cannot split {label} over several paths; {CAN_SPLIT}")
