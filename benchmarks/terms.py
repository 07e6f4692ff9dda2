"""What each term of `adaptive` is worth: its figures with the whole law, and with one term taken out.

Name some groups, or none for all. No gain was searched on these networks.
"""

import math
import statistics
import sys
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from typing import Any
from unittest.mock import patch

import numpy as np
from networks import problem_of
from rules import settles
from simulator import FRESH_BACKBONES

from fairwire.experiments.backends.executors import simulate_one
from fairwire.experiments.planning.plan import Plan
from fairwire.experiments.planning.study import Study
from fairwire.fairness import solve
from fairwire.fairness.rules import adaptive, adaptive_multipath, adaptive_transfers, pi_control
from fairwire.topologies import load

Change = AbstractContextManager[Any]
RANDOM_PROBLEMS = range(1000, 1020)


def with_gains(module: Any, name: str, **values: float) -> Change:
    return patch.object(module, name, replace(getattr(module, name), **values))


def compare(figures: Callable[[], str], changes: dict[str, Change]) -> None:
    for name, change in {"the whole law": nullcontext(), **changes}.items():
        with change:
            print(f"  {name}: {figures()}", flush=True)


def backbones(count: int, flows: int) -> list[str]:
    networks = FRESH_BACKBONES[-count:]
    return [f"backbone,network={network},flows={flows},seed={seed}" for seed, network in enumerate(networks)]


def simulated(scenario: str, **settings: Any) -> list[Any]:
    study = Study.from_dict({"backend": "simulate", **settings})
    plan = Plan(load(scenario, routing=settings.get("routing")), study)
    return [simulate_one(task) for task in plan.tasks]


def rounds_to_settle(rounds: list[float | None]) -> str:
    known = [math.inf if value is None or math.isnan(value) else value for value in rounds]
    return f"within 5% after {statistics.median(known):g} rounds, and {max(known):g} at most"


def settling(scenarios: list[str], **settings: Any) -> str:
    runs = [record.run for scenario in scenarios for record in simulated(scenario, **settings)]
    worst = max(run["worst_error"] for run in runs)
    return f"{rounds_to_settle([run['settle_rounds'] for run in runs])}; ends {worst:.2%} off"


def exact() -> None:
    problems = [problem_of(name) for name in backbones(5, 400)]

    def figures() -> str:
        alphas = 0.5, 1, math.inf
        rounds = [solve(problem, alpha, rounds=100).settle_rounds for problem in problems for alpha in alphas]
        alone = settling(["single-link,flows=1"], alpha="0.25,0.5,1,2", rounds=200)
        return f"{rounds_to_settle(rounds)}; a lone flow is {alone}"

    changes = {
        f"no {term}": with_gains(pi_control, "FOR_EXACT_LOADS", **{term: 0})
        for term in ("k", "momentum", "growth")
    }
    changes["flows go all the way"] = with_gains(pi_control, "FOR_EXACT_LOADS", gain=1)
    changes["no step for first traffic"] = patch.object(pi_control, "IDLE_ERROR", -math.inf)
    changes["the gains for measured loads"] = patch.object(adaptive, "LEAST_EXACT_ALPHA", math.inf)
    compare(figures, changes)


def measured() -> None:
    def figures() -> str:
        unsettled = sum(not settles(alpha, 4, seed) for alpha in (0.25, 2) for seed in RANDOM_PROBLEMS)
        on_backbones = settling(backbones(2, 30), loads="measured", alpha="0.5,2", rounds=400)
        lagged = settling(["unequal-rtt"], loads="measured", alpha="0.5,2", round_length="10ms", rounds=1000)
        return f"{on_backbones}; {unsettled} late random problems do not settle; with long delays, {lagged}"

    changes = {
        f"no {term}": with_gains(pi_control, "FOR_MEASURED_LOADS", **{term: 0})
        for term in ("boost", "growth")
    }
    changes["no more k for lag"] = patch.object(pi_control, "K_PER_LATE_ROUND", 0)
    compare(figures, changes)


def transfers() -> None:
    def figures() -> str:
        slowdowns = []
        for seed, loads in enumerate(["measured", "declared"] * 2, 21):
            [record] = simulated(f"leaf-spine,transfers=300,seed={seed}", loads=loads)
            slowdowns += record.tables["transfers"]["slowdown"]
        return f"mean slowdown {np.nanmean(slowdowns):.2f}, p99 {np.nanpercentile(slowdowns, 99):.1f}"

    changes = {
        "no long steps": patch.object(adaptive_transfers, "LONG_STEP_ROUNDS", 0),
        "no jump at a surge": patch.object(adaptive_transfers, "SURGE", math.inf),
        "no least load": patch.object(adaptive_transfers, "LEAST_LOAD", 1e-30),
        "no k": patch.object(adaptive_transfers, "K", 0),
    }
    compare(figures, changes)


def multipath() -> None:
    def figures() -> str:
        return settling(backbones(3, 100), routing="multipath:4", alpha="1,2", rounds=500)

    changes = {
        "no damping": patch.dict(adaptive_multipath.EXACT_SPLIT, damping=0),
        "no acceleration": patch.dict(adaptive_multipath.EXACT_SPLIT, acceleration=0),
        "shared links count in full": patch.dict(adaptive_multipath.EXACT_SPLIT, shared=1),
    }
    compare(figures, changes)


GROUPS = {group.__name__: group for group in (exact, measured, transfers, multipath)}

if __name__ == "__main__":
    for chosen in sys.argv[1:] or GROUPS:
        print(chosen)
        GROUPS[chosen]()
