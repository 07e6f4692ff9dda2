"""Choose how a scenario is planned, by the kind of its traffic."""

from typing import Any

from fairwire.emulation.messages import RunConfig
from fairwire.topologies.multipath.timeline import MultipathTimeline
from fairwire.topologies.timeline import Timeline
from fairwire.topologies.transfers.timeline import TransferTimeline

from . import configuring, lengths
from .job import Job
from .multipath import check_splitting
from .study import Study
from .targets import Targets
from .transfers.configuring import with_transfers
from .transfers.job import TransferJob
from .transfers.targets import TransferTargets


def make_job(timeline: Timeline, **fields: Any) -> Job:
    """Return a job for this timeline, with these of its other fields."""
    if isinstance(timeline, TransferTimeline):
        return TransferJob(timeline, **fields)
    return Job(timeline, **fields)


def check_traffic(job: Job) -> None:
    """Raise InputError if the job's flows cannot be sent in the way that their kind needs."""
    if isinstance(job.timeline, MultipathTimeline):
        check_splitting(job)


def make_targets(study: Study, timelines: list[Timeline], report: lengths.Report) -> Targets:
    """Return what finds the lengths and the optima of these timelines, which differ only in their routing."""
    if isinstance(timelines[0], TransferTimeline):
        return TransferTargets(study, timelines, report)
    return Targets(study, timelines, report)


def make_run_config(job: Job) -> RunConfig:
    """Return all that the supervisor needs to carry out a job on packets."""
    config = configuring.run_config_for(job)
    if isinstance(job, TransferJob):
        return with_transfers(config, job)
    return config
