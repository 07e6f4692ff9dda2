"""The packet backend: from a testbed's counts to a trace, and whether the machine kept up."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from fairwire.controller import framework
from fairwire.emulation import machine
from fairwire.emulation.messages import Boot, Counts, Sample
from fairwire.emulation.testbed import Testbed
from fairwire.fairness import InputError, RunError
from fairwire.hosts import wire
from fairwire.hosts.job import Job

from .plan import Task
from .trace import Recorder, Trace

RECONNECT_SECONDS = 0.5
LATE_ROUNDS = 0.2
PACING_LAG = 0.01
STRAY_DROPS = 0.002


def check_machine(boot: Boot, jobs: list[Job], pcap: bool = False) -> None:
    missing = [check for check in machine.essentials() if not check.ok]
    if missing:
        raise RunError(
            "".join(f"this machine lacks {c.what}: {c.advice}\n" for c in missing) + machine.SIMULATOR
        )
    if not machine.is_root():
        raise machine.NeedsRoot("real packets need root")
    for name in {job.tcp for job in jobs if job.tcp}:
        if not machine.has_tcp(name):
            raise InputError(
                f"this kernel has no TCP {name}; try `sudo modprobe tcp_{name}`, or another rule"
            )
    if not framework.is_installed(boot.controller):
        raise InputError(f"{boot.controller} is not installed; in fairwire's checkout, run `{machine.RYU}`")
    if pcap and not machine.has_program("tcpdump"):
        raise InputError(f"--pcap needs tcpdump: {machine.install('tcpdump')}")
    if (
        any(link.delay or link.loss for link in boot.timeline.scenario.links)
        and not (can := machine.delay()).ok
    ):
        raise InputError(f"this kernel has no netem, so link delay and loss need wirefilter: {can.advice}")


def emulate(
    testbed: Testbed,
    task: Task,
    see: Callable[[Sample], None] = lambda sample: None,
    captures: Path | None = None,
) -> Trace:
    job, recorder, flows = task.job, Recorder(task), len(task.job.timeline.flows)

    def both(sample: Sample) -> None:
        recorder.see(sample)
        see(sample)

    counts = testbed.run(job, both, captures)
    seconds = np.diff(job.edges)[:, None]
    highest = np.maximum.accumulate(counts.highest)
    tables = counts.sent, counts.received, counts.packets, np.diff(highest, axis=0, prepend=0), counts.delay
    sent, received, packets, expected, delay = (table[:, :flows] / seconds for table in tables)
    mbps, headers = 8 * job.scale / 1e6, wire.TCP_HEADERS if job.tcp else wire.HEADERS
    series = recorder.series() | {"sent_mbps": sent * mbps, "achieved_mbps": received * mbps}
    if job.tcp:  # the kernel chooses and sends out of our sight
        unknown = sent * np.nan
        series |= {"chosen_mbps": unknown, "sent_mbps": unknown, "price": series["price"] * np.nan}
        expected, delay, recorder.settled[:] = unknown, unknown, np.nan
    passed, dropped = (np.diff(counter, axis=0) for counter in (counts.link_packets, counts.link_drops))
    goodput, link_loss = (received - headers * packets) * mbps, dropped / np.maximum(passed + dropped, 1)
    facts = {**testbed.facts, "stolen": counts.stolen, "idle": counts.idle}
    return Trace(
        series,
        recorder.settled,
        recorder.motions,
        goodput,
        packets,
        expected,
        delay,
        link_loss,
        strain(job, counts),
        facts,
    )


def strain(job: Job, counts: Counts) -> list[str]:
    """Why the machine did not keep up, and what to lower; nothing if it did."""
    causes = []
    controlled = sum(end - phase.start for phase, end in job.phases if phase.controller)
    controlled -= sum(
        min(RECONNECT_SECONDS, end - phase.start) for phase, end in job.phases if phase.controller_restarted
    )
    lower = f"lower the rates with --scale {2 * job.scale:g}"
    if (done := (counts.rounds.sum() + 2) * job.round_seconds) < controlled * (1 - LATE_ROUNDS):
        longer = f"--round-length {2e3 * job.round_seconds:g}ms"
        causes.append(
            f"the controller missed {1 - done / controlled:.0%} of its rounds: use {longer}, or {lower}"
        )
    # Each sender may hold back one frame that is not yet due.
    owed, sent = (
        counts.owed.sum(),
        counts.sent.sum() + wire.MAX_FRAME * counts.owed.shape[1] * len(job.phases),
    )
    if sent < owed * (1 - PACING_LAG):
        causes.append(f"the senders fell {1 - sent / owed:.1%} behind their rates: {lower}")
    if counts.stray_drops > STRAY_DROPS * counts.packets.sum():
        causes.append(f"{counts.stray_drops:,} packets were dropped outside the shapers: {lower}")
    if causes and counts.stolen > 0.1:
        causes.append(f"the hypervisor kept {counts.stolen:.0%} of the processor time")
    return causes
