"""Transfers in the simulator: frames that share the links with each other and with the fluid."""

import numpy as np

from fairwire.fairness.paths import Array, Index, Mask
from fairwire.protocol import wire
from fairwire.topologies.searching import Route
from fairwire.topologies.timeline import Phase

from ..backends.ledger import Ledger
from ..planning.job import Job
from . import frame_loop, heap
from .frame_loop import NONE, World

FIRST_ROOM = 1024  # for frames and for events; both double whenever they run out
ASK_ROUNDS = 4  # under a dilation, `wire.ASK_SECONDS` is about this many
MOST_FRAMES_PER_ROUND = 1000  # of a subflow. Beyond that, several frames travel as one train,
TRAINS_PER_QUEUE = 16  # but so many must fit in each of its queues
LEAST_LOOK_AHEAD = 64  # transfers
MOST_LOSS_BACK = 0.999


class Frames:
    def __init__(self, job: Job, ledger: Ledger) -> None:
        self._job = job
        self._draw = np.random.default_rng(job.seed)
        self._routes: list[Route] = [()] * len(job.timeline.flow_subflows.owner)
        self._watched_transfers = 0
        self.watched: Index = np.arange(0)  # the subflows that have transfers under way, or soon will
        graph = job.timeline.graph
        self.used: Mask = np.zeros(len(graph.ends), bool)  # the links that frames have reached so far

        links = np.zeros(len(graph.ends), frame_loop.LINK)
        links["delay"] = graph.delay
        links["loss"] = graph.loss
        links["capacity"] = graph.capacity

        transfers = np.zeros(len(job.transfer_subflows), frame_loop.TRANSFER)
        transfers["start"] = job.transfers.start
        transfers["subflow"] = job.transfer_subflows
        transfers["unsent"] = np.maximum(job.transfers.bytes, 1)
        transfers["missing"] = transfers["unsent"]
        transfers["end"] = np.nan

        tally = np.zeros(1, frame_loop.TALLY)
        tally["first_free"] = NONE
        tally["ask_seconds"] = min(wire.ASK_SECONDS, ASK_ROUNDS * job.round_seconds)
        self._world = World(
            subflows=np.zeros(len(self._routes), frame_loop.SUBFLOW),
            routes=np.arange(0),
            links=links,
            transfers=transfers,
            frames=np.zeros(0, frame_loop.FRAME),
            events=np.zeros(0, heap.ENTRY),
            tally=tally,
            ledger=ledger,
        )

    @property
    def ends(self) -> Array:
        """When each transfer's last byte arrived; NaN if it has not."""
        return self._world.transfers["end"]

    @property
    def next_start(self) -> float:
        coming = self._job.transfers.start[self._world.tally["begun"][0] :]
        return float(coming[0]) if len(coming) else np.inf

    @property
    def is_idle(self) -> bool:
        tally = self._world.tally[0]
        return not (tally["unfinished"] or tally["events"] or self._world.links["wait"].any())

    @property
    def rates(self) -> Array:
        """The bit/s at which each of the watched subflows means to send."""
        return self._world.subflows["rate"][self.watched]

    @property
    def chosen(self) -> Array:
        """The sum of those rates on each link."""
        return self._world.links["chosen"]

    @property
    def offered(self) -> Array:
        """The bits that reached each link in the last round."""
        return self._world.links["offered"]

    @property
    def waits(self) -> Array:
        """The seconds of work in each link's queue, with the fluid's."""
        return self._world.links["wait"]

    @property
    def new_transfer(self) -> Mask:
        """The links on which a transfer began in the last round."""
        return self._world.links["new_transfer"]

    def enter(self, phase: Phase) -> None:
        graph = self._job.timeline.graph
        paths = phase.paths
        subflows = self._world.subflows
        self._change_capacity(phase.capacity, phase.start)
        queue_bits = graph.queue_bits(phase.capacity)
        self._world.links["longest_wait"] = queue_bits / phase.capacity
        if phase.routes is not self._routes:
            subflows["routing"] += [self._routes[k] != phase.routes[k] for k in range(len(subflows))]
            self._routes = phase.routes
            self._world = self._world._replace(routes=paths.usage.indices.astype(int))
            subflows["first_hop"] = paths.usage.indptr[:-1]
            subflows["hops"] = paths.hops
            subflows["way_back"] = paths.sum(graph.delay)
            subflows["loss_back"] = 1 - np.exp(paths.sum(np.log1p(-np.minimum(graph.loss, MOST_LOSS_BACK))))
        subflows["ceiling"] = paths.ceiling(phase.capacity)
        frames_per_round = subflows["ceiling"] * self._job.round_seconds / (8 * wire.MAX_FRAME)
        shortest_queue = paths.ceiling(queue_bits) / (8 * wire.MAX_FRAME)
        train = np.minimum(frames_per_round / MOST_FRAMES_PER_ROUND, shortest_queue / TRAINS_PER_QUEUE)
        # Random loss strikes single frames.
        train = np.where(subflows["loss_back"] > 0, 1, np.maximum(train, 1).astype(int))
        subflows["train"] = train * frame_loop.PAYLOAD_BYTES

    def look_ahead(self, until: float) -> bool:
        """Watch the subflows of all transfers that begin before then. Returns whether `watched` changed."""
        needed = int(self._job.transfers.start.searchsorted(until))
        if needed <= self._watched_transfers:
            return False
        busy = self.watched[self._world.subflows["unfinished"][self.watched] > 0]
        self._watched_transfers = needed + max(len(busy), LEAST_LOOK_AHEAD)
        coming = self._job.transfer_subflows[self._world.tally["begun"][0] : self._watched_transfers]
        self.watched = np.union1d(busy, coming)
        return True

    def expect_fluid(self, load: Array, waits: Array) -> None:
        """Take the fluid's load for the next round, and its queues on the links that have had no frames."""
        links = self._world.links
        links["fluid_load"] = load
        np.copyto(links["wait"], waits, where=~self.used)

    def play(self, rates: Array, start: float, end: float) -> None:
        """One round. `rates` has the bit/s of one transfer on each of the watched subflows."""
        while len(self._world.events) <= self._world.tally["events"][0] + len(rates):
            self._make_room()
        frame_loop.begin_round(self._world, self.watched, rates, start, end)
        while not frame_loop.play(self._world, self._draw):
            self._make_room()
        frame_loop.end_round(self._world, self.watched)
        self.used |= self.offered > 0

    def _make_room(self) -> None:
        world = self._world
        added = max(len(world.frames), FIRST_ROOM)
        free = np.zeros(added, frame_loop.FRAME)
        free["next_free"] = len(world.frames) + np.arange(1, added + 1)
        free["next_free"][-1] = world.tally["first_free"][0]
        world.tally["first_free"] = len(world.frames)
        frames = np.concatenate([world.frames, free], dtype=frame_loop.FRAME)
        events = np.concatenate([world.events, np.zeros(2 * added, heap.ENTRY)], dtype=heap.ENTRY)
        self._world = world._replace(frames=frames, events=events)

    def _change_capacity(self, capacity: Array, now: float) -> None:
        """What is queued leaves at the new pace."""
        world = self._world
        stretch = world.links["capacity"] / capacity
        world.links["capacity"] = capacity
        world.links["wait"] *= stretch
        events = world.events[: world.tally["events"][0]]
        of_frames = np.flatnonzero(events["item"] >= 0)
        numbers = events["item"][of_frames]
        frames = world.frames[numbers]
        still_waiting = np.maximum(frames["leaves_at"] - now, 0) * (frames["kind"] == frame_loop.DATA)
        later = still_waiting * (stretch[frames["link"]] - 1)
        if not later.any():
            return
        world.frames["leaves_at"][numbers] += later
        events["key"][of_frames] += later
        # A subflow's next frame must arrive behind those that are now on its last link.
        subflows = world.transfers["subflow"][frames["transfer"]]
        on_last_link = (frames["hop"] == world.subflows["hops"][subflows]) & (
            frames["kind"] == frame_loop.DATA
        )
        world.subflows["last_arrival"] = 0
        np.maximum.at(
            world.subflows["last_arrival"], subflows[on_last_link], events["key"][of_frames][on_last_link]
        )
        events[:] = events[np.argsort(events["key"], kind="stable")]  # a sorted array is a heap
