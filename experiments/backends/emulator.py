"""The packet backend: from a testbed's counts to a trace, and whether the machine kept up."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from fairwire.controller import framework
from fairwire.emulation import machine
from fairwire.emulation.messages import Boot, Counts
from fairwire.emulation.testbed import Testbed
from fairwire.fairness import InputError, RunError
from fairwire.fairness.paths import Array
from fairwire.protocol import wire
from fairwire.protocol.counters import Sample, bin_at

from ..planning.briefing import script_for
from ..planning.job import Job, Task
from .trace import Recorder, Trace

RECONNECT_SECONDS = 0.5
LATE_ROUNDS = 0.2
PACING_LAG = 0.01
STRAY_DROPS = 0.002


def check_machine(boot: Boot, jobs: list[Job]) -> None:
    missing = [check for check in machine.essentials() if not check.ok]
    if missing:
        raise RunError(
            "".join(f"this machine lacks {c.what}: {c.advice}\n" for c in missing) + machine.SIMULATOR
        )
    if cause := machine.why_root():
        raise machine.NeedsRoot(f"real packets need root here: {cause}")
    if boot.datapath == "kernel" and not machine.is_root():
        raise machine.NeedsRoot("the kernel datapath's meters need root")
    for name in {method.transport.congestion for job in jobs for method in job.methods} - {""}:
        if not machine.has_tcp(name):
            raise InputError(
                f"this kernel has no TCP {name}; try `sudo modprobe tcp_{name}`, or another rule"
            )
    for kind in {link.aqm for link in boot.timeline.scenario.links if link.aqm}:
        if not machine.has_aqm(kind):
            raise InputError(
                f"this kernel has no {kind} (the module sch_{kind}), which a link's `aqm` asks for; "
                "remove it, or use a virtual machine: see docs/vm.md"
            )
    if not framework.is_installed(boot.controller):
        raise InputError(f"{boot.controller} is not installed; in fairwire's checkout, run `{machine.RYU}`")
    if (
        any(link.delay or link.loss for link in boot.timeline.scenario.links)
        and not (can := machine.delay()).ok
    ):
        refusal = machine.NeedsRoot if "use sudo" in can.advice else InputError
        raise refusal(f"this kernel has no netem, so link delay and loss need wirefilter: {can.advice}")


def emulate(
    testbed: Testbed,
    task: Task,
    see: Callable[[Sample], None] = lambda sample: None,
    captures: Path | None = None,
) -> Trace:
    job, recorder, lanes = task.job, Recorder(task), task.job.timeline.flow_lanes
    flows, count = len(job.timeline.flows), len(lanes.owner)
    rtt, window = np.full((2, len(job.edges) - 1, count), np.nan)

    def both(sample: Sample) -> None:
        recorder.see(sample)
        if sample.rtt is not None and sample.window is not None:
            row = bin_at(job.edges, sample.time)
            rtt[row], window[row] = sample.rtt[:count], sample.window[:count]
        see(sample)

    def per_second(table: Array) -> Array:
        return table[: len(job.edges) - 1, :count] / np.diff(job.edges)[:, None]

    counts, mbps = testbed.run(script_for(job), both, captures), 8 * job.scale / 1e6
    job = recorder.job
    bins = len(job.edges) - 1
    by_lane, packets = per_second(counts.arrived.bytes), lanes.total(per_second(counts.arrived.packets))
    received, transports = lanes.total(by_lane), [method.transport for method in job.methods[:flows]]
    tcp, resent = (
        np.array([bool(t.congestion) for t in transports]),
        lanes.total(per_second(counts.retransmits)),
    )
    numbered = lanes.total(
        per_second(np.diff(np.maximum.accumulate(counts.arrived.highest), axis=0, prepend=0))
    )
    series = recorder.series() | {"achieved_mbps": received * mbps}
    series |= {
        "chosen_mbps": lanes.total(series["chosen_mbps"]),
        "sent_mbps": lanes.total(per_second(counts.sent)) * mbps,
    }
    if tcp.any():
        series |= {"rtt_ms": 1e3 * lanes.total(rtt[:bins]) / lanes.size, "cwnd": lanes.total(window[:bins])}
        series["retransmits"] = np.where(tcp, lanes.total(counts.retransmits[:bins, :count]), np.nan)
    return Trace(
        job=job,
        series=series,
        lane_mbps=by_lane * mbps,
        course=recorder.course,
        peak_load=counts.peak_load,
        rounds=counts.rounds,
        timeouts=counts.timeouts,
        goodput=(received - np.array([t.header_bytes for t in transports]) * packets) * mbps,
        arrived=packets,
        expected=np.where(tcp, packets + resent, numbered),
        delay=lanes.total(per_second(counts.arrived.delay)),
        delays=counts.delays[:, :, :flows],
        transfer_seconds=counts.transfer_seconds,
        link_loss=(counts.link_drops / np.maximum(counts.link_packets + counts.link_drops, 1))[:bins],
        strain=strain(job, counts),
        facts={
            **testbed.facts,
            "stolen": counts.stolen,
            "waited": counts.waited,
            "real_time": counts.real_time,
        },
    )


def strain(job: Job, counts: Counts) -> list[str]:
    """Why the machine did not keep up, and what to lower; nothing if it did."""
    causes = []
    controlled = sum(end - phase.start for phase, end in job.phases if phase.controller)
    controlled -= sum(
        min(RECONNECT_SECONDS, end - phase.start) for phase, end in job.phases if phase.controller_restarted
    )
    lower = f"lower the rates with --scale {2 * job.scale:g}"
    done = (counts.rounds + 2) * job.round_seconds
    if job.declared:  # lock step gives the same rates at any pace, unless rounds time out
        faults = any(phase.price_loss or phase.dead for phase, _ in job.phases)
        if not faults and counts.timeouts > LATE_ROUNDS * counts.rounds:
            late = counts.timeouts / counts.rounds
            causes.append(f"{late:.0%} of the rounds timed out before every flow had declared: {lower}")
    elif done < controlled * (1 - LATE_ROUNDS):
        longer = f"--round-length {2e3 * job.round_seconds:g}ms"
        causes.append(
            f"the controller missed {1 - done / controlled:.0%} of its rounds: use {longer}, or {lower}"
        )
    # Each sender may hold back one frame that is not yet due.
    owed, sent = (
        np.nansum(counts.owed),
        np.nansum(counts.sent) + wire.MAX_FRAME * counts.owed.shape[1] * len(job.phases),
    )
    if sent < owed * (1 - PACING_LAG):
        causes.append(f"the senders fell {1 - sent / owed:.1%} behind their rates: {lower}")
    if counts.stray_drops > STRAY_DROPS * counts.arrived.packets.sum():
        causes.append(f"{counts.stray_drops:,} packets were dropped outside the shapers: {lower}")
    if counts.throttle < 1:
        causes.append(
            f"the machine could carry only {counts.throttle:.0%} of the capacities at times: {lower}"
        )
    if causes and counts.stolen > 0.1:
        causes.append(f"the hypervisor kept {counts.stolen:.0%} of the processor time")
    return causes
