"""Find the α that best explains how some flows shared the network, and say how well it does.

The flows are those that no rule of ours controls, on what the other flows left them. If a rule controls every
flow, all are taken, and the run's own α plays no part. Only shares count, and not the total, so that a
protocol which leaves its links partly idle is still placed by how it divides them.
"""

import functools
import math
from collections.abc import Callable, Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fairwire.fairness import Packing, RunError, dense
from fairwire.fairness.central import Problem
from fairwire.fairness.paths import Array, Mask
from fairwire.topologies.timeline import Phase, Timeline
from fairwire.topologies.units import to_digits

from ..backends.trace import Trace

# The search starts from these, the likeliest first. A tiny α stands for 0, whose optimum may be any of many.
NEARLY_ZERO = 1 / 32
FIRST_ALPHAS = (1, 2, 0.5, math.inf, NEARLY_ZERO, 4, 0.25, 8, 32)
HALVINGS = 6  # of the step between two of those, which leaves α within a few percent
DIGITS = 3
EXACT = 1e-5  # an α that is this close ends the search
SAME_DISTANCE = 1e-4  # if the first αs' distances agree within this, α makes no difference in this network
TIE = 1e-7  # distances that agree within this differ only by the solver's rounding
LEAST_LEFT = 1e-3  # of a link's capacity, that is taken to be left however much the other flows took
# Each α costs an optimum, so a run under a rule is fitted only up to this many flows × phases.
MOST_CONTROLLED_ROWS = 50


class Fit(NamedTuple):
    """The closest α, and the part of the traffic that would have to change hands to be at its optimum."""

    alpha: float = math.nan
    error: float = math.nan


class _Shares(NamedTuple):
    """What the flows that are fitted had in one phase."""

    phase: Phase  # in which only they are active, and the others count as background
    problem: Problem  # of that phase
    shares: Array  # by flow
    seconds: float


def closest_alpha(trace: Trace) -> Fit:
    """Return the best α for a run, or NaN if it has no flows to fit or if α would not change their shares."""
    observed = _observed_shares(trace)
    if not observed:
        return Fit()
    distance = functools.cache(functools.partial(_distance, trace, observed))
    distances: dict[float, float] = {}
    for alpha in FIRST_ALPHAS:
        if distance(alpha) < math.inf:
            distances[alpha] = distance(alpha)
        if min(distances.values(), default=1) < EXACT and max(distances.values()) > EXACT + SAME_DISTANCE:
            best = _closest(distances, distance)
            return Fit(0.0 if best == NEARLY_ZERO else float(best), distance(best))
    if not distances or np.ptp(list(distances.values())) < SAME_DISTANCE:
        return Fit()
    return _refined(_closest(distances, distance), distance)


def _closest(alphas: Collection[float], distance: Callable[[float], float]) -> float:
    """Return the α with the least distance, or the first of several that tie.

    A whole range of αs may have the same optimum, and rounding must not choose among them.
    """
    least = min(distance(alpha) for alpha in alphas)
    return next(alpha for alpha in alphas if distance(alpha) <= least + TIE)


def _refined(best: float, distance: Callable[[float], float]) -> Fit:
    """Return the fit of the best α near this one."""
    if best == NEARLY_ZERO:
        return Fit(0.0, distance(best))
    factor = 2.0
    for _ in range(HALVINGS):
        best = _closest([best, best / factor, best * factor], distance)
        factor = math.sqrt(factor)
    return Fit(to_digits(best, DIGITS), distance(best))


def _observed_shares(trace: Trace) -> list[_Shares]:
    """Return the shares of the flows to fit, in each phase in which some of them shared a link."""
    job = trace.job
    if not job.timeline.endless.all():
        return []
    flow_count = len(job.timeline.flows)
    is_fitted = np.array([method.rule is None for method in job.methods[:flow_count]])
    is_small = flow_count * len(job.phases) <= MOST_CONTROLLED_ROWS and job.timeline.flow_subflows.are_single
    if not is_fitted.any() and is_small:
        is_fitted[:] = True

    observed = []
    for number, (phase, end) in enumerate(job.phases):
        sends = _competing(job.timeline, phase, is_fitted & phase.active[:flow_count])
        rates = trace.mean(number, trace.series["achieved_mbps"]) * sends
        if rates.any():
            fitted_phase = _only(trace, number, sends)
            problem = job.timeline.problem(fitted_phase)
            observed.append(_Shares(fitted_phase, problem, rates / rates.sum(), end - phase.start))
    return observed


def _competing(timeline: Timeline, phase: Phase, flows: Mask) -> Mask:
    """Return those of these flows that share a link with another of them."""
    subflows = timeline.flow_subflows
    subflows_on_link = phase.paths.carried(flows[subflows.owner].astype(float))
    shared_hops = phase.paths.sum((subflows_on_link > 1).astype(float))
    return flows & (subflows.total(shared_hops) > 0)


def _only(trace: Trace, number: int, flows: Mask) -> Phase:
    """Return a phase in which only these flows are active, and what the others achieved is background."""
    phase, _ = trace.job.phases[number]
    is_other = ~flows[trace.job.timeline.flow_subflows.owner]
    other_rates = trace.mean(number, trace.subflow_mbps) * is_other * 1e6
    background = phase.background + phase.paths.carried(other_rates)
    active = np.zeros_like(phase.active)
    active[: len(flows)] = flows
    return replace(phase, active=active, background=np.minimum(background, (1 - LEAST_LEFT) * phase.capacity))


def _distance(trace: Trace, observed: list[_Shares], alpha: float) -> float:
    """Return the part of the traffic that went to other flows than the optimum of this α would give it to."""
    distances = []
    for seen in observed:
        try:
            optimal = _optimal_rates(trace.job.timeline, seen, alpha)
        except RunError:
            return math.inf
        distances.append(np.abs(seen.shares - optimal / optimal.sum()).sum() / 2)
    return float(np.average(distances, weights=[seen.seconds for seen in observed]))


def _optimal_rates(timeline: Timeline, seen: _Shares, alpha: float) -> Array:
    """Return each flow's optimal rate. The search needs about 20 optima, so it tries the quick method."""
    active_rates = None
    if isinstance(seen.problem, Packing):
        active_rates = dense.small_rates(seen.problem, alpha)
    if active_rates is None:
        return timeline.optimum_of(seen.phase, alpha).rates
    flow_count = len(timeline.flows)
    rates = np.zeros(flow_count)
    rates[seen.phase.active[:flow_count]] = active_rates
    return rates
