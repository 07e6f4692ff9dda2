"""Whether the links of a run add up declared rates or count bytes, and what that means for its rounds."""

from dataclasses import dataclass, replace

from fairwire.fairness import InputError
from fairwire.fairness.rules.paper import PaperRule
from fairwire.protocol.briefs import RuleBrief
from fairwire.topologies.model import is_kernel

from . import sizing
from .job import Job


@dataclass(frozen=True)
class Loads:
    asked: str | None  # "declared", "measured", or None to suit each run
    free_rounds: bool  # the user has set no length for a round

    def choose(self, job: Job) -> Job:
        """The job with its loads, and with the pace of its rounds and its senders."""
        kernel = _kernel_rule(job)
        if self.asked == "declared" and kernel:
            raise InputError(
                f"rule {kernel} is the kernel's TCP, which has no rate to declare; use --loads measured"
            )
        if not job.on_packets:
            return replace(job, declared=self.asked != "measured")
        suited = bool(steep_rules(job.rules)) and not kernel
        if self.asked == "measured" or not (self.asked or suited):
            # A meter sees no rounding noise if a whole number of frames fits in a round.
            pacing = sizing.pacing_period(job.timeline, job.round_seconds)
            return replace(job, declared=False, free_round_seconds=0.0, pacing_seconds=pacing)
        return replace(
            job,
            declared=True,
            free_round_seconds=sizing.free_round_length(job.timeline) if self.free_rounds else 0.0,
            pacing_seconds=sizing.pacing_period(job.timeline, sizing.SHORTEST_ROUND),
        )


def steep_rules(briefs: list[RuleBrief]) -> list[PaperRule]:
    """Those of these rules that need exact loads."""
    rules = (brief.make() for brief in briefs)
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
