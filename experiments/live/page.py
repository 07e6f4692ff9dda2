"""The live page: what it is told at its start and in each frame, and the loop that obeys its controls."""

import contextlib
import math
import queue
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from fairwire.fairness import InputError, RunError
from fairwire.fairness.iterate import Settling
from fairwire.fairness.paths import Array
from fairwire.protocol.counters import Sample
from fairwire.topologies.controls import State
from fairwire.topologies.units import format_alpha

from ..reporting import browser
from ..reporting.browser import numbers
from . import engines
from .server import LOOPBACK, Server
from .session import Endless

ALPHAS = (0, 0.25, 0.5, 0.75, 1, 1.5, 2, 3, 4, 6, 8, 16, math.inf)  # the slider's stops
FRAME_SECONDS = 0.09


def serve(run: Endless, port: int, ready: Callable[[str], object]) -> None:
    """Until it is interrupted. `ready` is given the page's address once the flows are running."""
    with Server(port) as server, engines.start(run) as engine:
        server.page, frames = _page(run, server.port), Frames(run, run.state)
        engine.sample()
        ready(server.address)
        began = shown = time.monotonic()
        while True:
            sample, rates = engine.sample()
            if (now := time.monotonic()) - shown < FRAME_SECONDS:
                continue
            shown = now
            server.publish(browser.compact(frames.of(sample, rates, now - began)))
            if (changed := _obey(run, frames, server)) is not frames:
                engine.steer((frames := changed).state)


def _obey(run: Endless, frames: "Frames", server: Server) -> "Frames":
    """Take all the controls that have come. A slider sends many, and only their outcome is carried out."""
    state, problem = frames.state, None
    with contextlib.suppress(queue.Empty):
        while True:
            try:
                state, problem = run.controls.after(state, server.controls.get_nowait()), None
            except InputError as error:
                problem = str(error)
    try:
        frames = frames if state is frames.state else Frames(run, state)
    except RunError as error:
        problem = str(error)
    if problem:
        server.publish(browser.compact({"problem": problem}), urgent=True)
    return frames


def _page(run: Endless, port: int) -> str:
    timeline = run.timeline
    data = {
        "network": browser.network(timeline),
        "flows": [flow.name for flow in timeline.flows],
        "links": [(link.source, link.target, link.capacity / 1e6) for link in timeline.scenario.links],
        "alphas": list(map(format_alpha, sorted({*ALPHAS, run.state.alpha}))),
        "rules": run.controls.rules,
    }
    where = (
        "real packets, as the receivers count them"
        if run.plan.emulated
        else "in the simulator, with no packets"
    )
    sockets = f"ws://{LOOPBACK}:{port} ws://localhost:{port}"
    return browser.render("live", data, sockets, title=timeline.scenario.name, where=where)


class Frames:
    """Those of one state."""

    def __init__(self, run: Endless, state: State) -> None:
        self.timeline, self.state, phase = (timeline := run.timeline), state, state.phase
        target, links = timeline.target(phase, state.alpha), range(len(phase.capacity))
        self.judge = Settling.of(target.rates, timeline.weights, timeline.scenario.weighting, state.alpha)
        self.log_price_unit = run.job(state.rule, state.alpha).log_price_unit
        paths = [timeline.links_of(phase, j) for j in range(len(timeline.flows))]
        used = {link for route in phase.routes for link in route}
        self.flows = {
            "alpha": format_alpha(state.alpha),
            "rule": state.rule,
            "sending": phase.sending.tolist(),
            "optimal": numbers(target.rates),
            "paths": paths,
            "bottlenecks": [
                timeline.highest_priced_link(phase, j, target.log_prices) for j in range(len(paths))
            ],
        }
        with np.errstate(over="ignore"):
            self.links = {
                "capacity_mbps": numbers(phase.capacity / 1e6),
                "optimal_price": numbers(np.exp(target.log_prices)),
                "down": [link in phase.down for link in links],
                "used": [link in used for link in links],
            }

    def of(self, sample: Sample, bits_per_second: Array, seconds: float) -> dict[str, Any]:
        subflows = self.timeline.flow_subflows
        mbps = subflows.total(bits_per_second[: len(subflows.owner)]) / 1e6
        with np.errstate(over="ignore"):
            prices = np.exp(sample.log_shadow_price + self.log_price_unit)
        assert sample.queue is not None
        states = {
            "load": numbers(sample.load),
            "shadow_price": numbers(prices),
            "queue_ms": numbers(1e3 * sample.queue),
        }
        return self.flows | {
            "time": round(seconds, 2),
            "rates": numbers(mbps),
            "error": numbers([self.judge.error(mbps)])[0],
            "links": self.links | states,
        }
