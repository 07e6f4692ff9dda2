"""The packet backend: from a testbed's counts to a trace, in the scenario's own units."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from fairwire.controller import framework
from fairwire.emulation import machine
from fairwire.emulation.messages import Counts, NetworkConfig
from fairwire.emulation.testbed import Testbed
from fairwire.fairness import InputError, RunError
from fairwire.fairness.paths import Array, Subflows
from fairwire.protocol import wire
from fairwire.protocol.counters import Sample, bin_at

from ..planning import distortion
from ..planning.configuring import run_config_for
from ..planning.job import Job, Task
from ..planning.slowing import SHORTEST_QUEUE_SECONDS
from .strain import strain
from .trace import Losses, Recorder, Trace

FULL_SOCKET = 0.8
BURST_DROPS = 0.02


def check_machine(boot: NetworkConfig, jobs: list[Job]) -> None:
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
        any(
            link.loss or machine.noticeable(link.delay * boot.dilation)
            for link in boot.timeline.scenario.links
        )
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
    job, recorder, subflows = task.job, Recorder(task), task.job.timeline.flow_subflows
    flows, count = len(job.timeline.flows), len(subflows.owner)
    rtt, window = np.full((2, len(job.edges) - 1, count), np.nan)

    def both(sample: Sample) -> None:
        sample = sample.undilated(job.dilation)
        recorder.see(sample)
        if sample.rtt is not None and sample.window is not None:
            row = bin_at(job.edges, sample.time)
            rtt[row], window[row] = sample.rtt[:count], sample.window[:count]
        see(sample)

    def per_second(table: Array) -> Array:
        return table[: len(job.edges) - 1, :count] / np.diff(job.edges)[:, None]

    counts, mbps = testbed.run(run_config_for(job), both, captures), 8 * job.scale / 1e6
    job = recorder.job
    bins = len(job.edges) - 1
    by_subflow, packets = per_second(counts.arrived.bytes), subflows.total(per_second(counts.arrived.packets))
    received, transports = subflows.total(by_subflow), [method.transport for method in job.methods[:flows]]
    tcp, resent = (
        np.array([bool(t.congestion) for t in transports]),
        subflows.total(per_second(counts.retransmits)),
    )
    numbered = subflows.total(
        per_second(np.diff(np.maximum.accumulate(counts.arrived.highest), axis=0, prepend=0))
    )
    series = recorder.series() | {"achieved_mbps": received * mbps}
    series |= {
        "chosen_mbps": subflows.total(series["chosen_mbps"]),
        "sent_mbps": subflows.total(per_second(counts.sent)) * mbps,
    }
    if tcp.any():
        series["rtt_ms"] = 1e3 * _over_known_subflows(subflows, rtt[:bins], mean=True)
        series["cwnd"] = _over_known_subflows(subflows, window[:bins], mean=False)
        series["retransmits"] = np.where(tcp, subflows.total(counts.retransmits[:bins, :count]), np.nan)
    return Trace(
        job=job,
        series=series,
        subflow_mbps=by_subflow * mbps,
        course=recorder.course,
        peak_load=counts.peak_load,
        rounds=counts.rounds,
        timeouts=counts.timeouts,
        goodput=np.where(
            tcp, subflows.total(per_second(counts.arrived.stream)), received - wire.HEADERS * packets
        )
        * mbps,
        arrived=packets,
        expected=np.where(tcp, packets + resent, numbered),
        delay=subflows.total(per_second(counts.arrived.delay)) / job.dilation,
        delays=counts.delays[:, :, :flows] / job.dilation,
        transfer_seconds=counts.transfer_seconds / job.dilation,
        link_loss=(counts.link_drops / np.maximum(counts.link_packets + counts.link_drops, 1))[:bins],
        losses=_losses(job, counts),
        burst_bits=_burst_bits(job),
        stalled=recorder.stalled,
        distortions=_distortions(job, counts),
        strain=strain(job, counts),
        facts={
            **testbed.facts,
            "stolen": counts.stolen,
            "waited": counts.waited,
            "busiest": counts.busiest,
            "stray_drops": counts.stray_drops,
            "real_time": counts.real_time,
        },
    )


def _over_known_subflows(subflows: Subflows, table: Array, mean: bool) -> Array:
    """Each flow's sum or mean over those of its subflows that have a value; NaN if none has."""
    known = subflows.total(np.isfinite(table).astype(float))
    total = np.where(known > 0, subflows.total(np.nan_to_num(table)), np.nan)
    return total / np.maximum(known, 1) if mean else total


def _losses(job: Job, counts: Counts) -> Losses:
    """In frames."""
    arrived = counts.arrived.packets.sum(axis=0)
    highest = counts.arrived.highest.max(axis=0)
    in_tcp = np.array([bool(method.transport.congestion) for method in job.methods])[
        job.timeline.subflows.owner
    ]
    lost = np.where(in_tcp, counts.retransmits.sum(axis=0), highest - arrived)
    set_to_lose = job.timeline.graph.loss
    return Losses(
        sent=float((arrived + lost).sum()),
        lost=float(lost.sum()),
        unknown=np.inf if in_tcp.any() else float((counts.numbered - highest).sum()),
        dropped=float(counts.link_drops.sum()),
        random=float(counts.link_packets.sum(axis=0) @ (set_to_lose / np.maximum(1 - set_to_lose, 0.01))),
    )


def _burst_bits(job: Job) -> Array:
    from fairwire.emulation.shaping import buffers  # it needs Linux

    bits = np.zeros(len(job.timeline.graph.ends))
    for i, capacity in job.widest_by_link.items():
        on_wire = capacity / 8 / job.scale / job.dilation
        burst, _ = buffers(job.timeline.graph.links[i].link, on_wire, job.scale, job.dilation)
        bits[i] = 8 * burst * job.scale
    return bits


def _distortions(job: Job, counts: Counts) -> list[str]:
    """What is untrue of the user's network, although the machine kept up."""
    causes = []
    if untrue := distortion.distortions(job):
        causes.append(f"{', and '.join(untrue)}: {distortion.remedy(job)}")
    if counts.fullest > FULL_SOCKET:
        causes.append("all queues together filled the switch's socket (net.core.wmem_max): run it as root")
    shallow = job.queue_seconds.min() * job.dilation < SHORTEST_QUEUE_SECONDS / 2
    dropped = counts.link_drops.sum() / max(counts.link_packets.sum(), 1)
    if job.rules and shallow and dropped > BURST_DROPS:
        cause = f"the senders' own bursts do not fit in the shortest queue, and {dropped:.0%} were dropped"
        causes.append(f"{cause}: {distortion.remedy(job)}")
    return causes
