"""What the runs of a sweep aim at: how long each lasts, and the optimum that it is held against."""

from collections.abc import Sequence

from fairwire.topologies.timeline import PhaseOptimum, Timeline

from . import lengths
from .job import Job, Task
from .study import Study


class Targets:
    """Times the jobs of one sweep, and finds their optima. Jobs of one routing and α share those."""

    def __init__(self, study: Study, timelines: list[Timeline], report: lengths.Report) -> None:
        """The `timelines` differ only in their routing. `report` is told how the work goes."""
        self._study = study
        self._timelines: Sequence[Timeline] = timelines
        self._timeline = timelines[0]
        self._report = report
        self._phase_optima: dict[tuple[Timeline, float], list[PhaseOptimum]] = {}

    def timed(self, job: Job) -> Job:
        """Return the job with its duration, or with the way in which it will find its own end."""
        return lengths.timed(job, self._study, self._timeline)

    def task(self, job: Job, jobs_done: int, job_count: int) -> Task:
        """Return the job with the optimum of each phase. The two counts serve only to report the progress.

        Jobs share a list of optima, which they extend, so it may have more entries than this job has phases.
        """
        optima = self._phase_optima.setdefault((job.timeline, job.alpha), [])
        unsolved_phases = job.phases[len(optima) :]
        for phase, _ in unsolved_phases:
            part_of_job = len(optima) / len(job.phases)
            part_done = (jobs_done + part_of_job) / job_count
            self._report("finding the optimum", part_done)
            optima.append(job.timeline.optimum_of(phase, job.alpha))
        return Task(job, optima)

    def notes(self, longest: Job) -> list[str]:
        """Return what the user should know of this kind of traffic, given the sweep's longest job."""
        return []
