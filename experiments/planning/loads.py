"""Whether the links of a run add up declared rates or count bytes, and what that means for its rounds."""

from dataclasses import dataclass, replace

from fairwire.fairness import InputError
from fairwire.fairness.rules.paper import PaperRule
from fairwire.protocol.configs import RuleConfig
from fairwire.topologies.model import is_kernel

from . import sizing
from .job import Job

LONGEST_DECLARED_PERIOD = 0.025  # between a flow's frames. More frames would slow the rounds, and fewer queue


@dataclass(frozen=True)
class Loads:
    asked: str | None  # "declared", "measured", or None to suit each run
    free_rounds: bool  # the user has set no length for a round

    def choose(self, job: Job) -> Job:
        """The job with its kind of loads."""
        kernel = _kernel_rule(job)
        if self.asked == "declared" and kernel:
            raise InputError(
                f"rule {kernel} is the kernel's TCP, which has no rate to declare; use --loads measured"
            )
        if not job.on_packets:
            return replace(job, declared=self.asked != "measured")
        suited = bool(steep_rules(job.rules)) and not kernel
        return replace(job, declared=self.asked == "declared" if self.asked else suited)

    def paced(self, job: Job) -> Job:
        """The job with the pace of its senders, and of its rounds if they are in lock step."""
        if not job.on_packets:
            return job
        # A meter sees no rounding noise if a whole number of frames fits in a round.
        period = job.round_seconds * job.dilation
        if job.declared:
            period = min(max(period, sizing.SHORTEST_ROUND), LONGEST_DECLARED_PERIOD)
        free_round = sizing.free_round_length(job.timeline) if job.declared and self.free_rounds else 0.0
        return replace(
            job,
            free_round_seconds=free_round / job.dilation,
            pacing_seconds=sizing.pacing_period(job.timeline, period) / job.dilation,
        )


def steep_rules(configs: list[RuleConfig]) -> list[PaperRule]:
    """Those of these rules that need exact loads."""
    rules = (config.make() for config in configs)
    return [rule for rule in rules if isinstance(rule, PaperRule) and rule.needs_exact_loads]


def on_noisy_loads(job: Job) -> list[str]:
    """A note for each rule that needs exact loads, and has to make do with a meter's."""
    if job.declared or not job.on_packets:
        return []
    kernel = _kernel_rule(job)
    cause = f"{kernel} cannot declare its rate, so loads are measured. " if kernel else ""
    return [
        f"{cause}{rule.title} needs exact loads, and the noise of measured ones can leave it far off."
        for rule in steep_rules(job.rules)
    ]


def _kernel_rule(job: Job) -> str | None:
    return next(filter(is_kernel, job.rule_names), None)
