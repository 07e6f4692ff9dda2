"""Settling after flows start and stop on a leaf-spine fabric: `adaptive` against `dual-gradient`.

128 hosts on 8 leaves and 4 spines; host links of 10 and fabric links of 40. Of 1,000 flows, 300 to 500
send. Each of 100 events starts or stops 100. Settled means that every flow stays within 10%.
"""

import numpy as np

from fairwire.fairness import Packing, optimum
from fairwire.fairness.iterate import Iteration, Settling
from fairwire.fairness.paths import Paths
from fairwire.fairness.rules import RULES

HOSTS, LEAVES, SPINES, FLOWS, EVENTS, ROUNDS = 128, 8, 4, 1000, 100, 500
STEPS = 2.0 ** np.arange(2, 5.1, 0.25)  # the search for the best step of dual-gradient

draw = np.random.default_rng(1)


def route() -> list[int]:
    (a, b), spine = draw.choice(HOSTS, 2, replace=False), draw.integers(SPINES)
    up, down = (2 * HOSTS + host * LEAVES // HOSTS * SPINES + spine for host in (a, b))
    return [a, HOSTS + b] + [up, down + LEAVES * SPINES] * int(up != down)


capacity = np.repeat([10.0, 40.0], [2 * HOSTS, 2 * LEAVES * SPINES])
A = Paths.of([route() for _ in range(FLOWS)], len(capacity)).usage.T
active, phases = np.arange(FLOWS) < 400, []
for _ in range(EVENTS + 1):
    best = np.zeros(FLOWS)
    best[active] = optimum(Packing(A[:, active], capacity), 1).rates
    phases.append((active, best))
    starting = active.sum() <= 300 or (active.sum() < 500 and draw.random() < 0.5)
    active = active.copy()
    active[draw.choice(np.flatnonzero(active != starting), 100, replace=False)] = starting


def median_rounds(rule: str, **parameters: float) -> float:
    run, rounds = Iteration.start(Packing(A, capacity), RULES[rule], 1, {**parameters}), []
    for sending, optimal in phases:
        run.flow_half.connect(run.flow_half.flows.paths, run.flow_half.flows.capacity, sending)
        judge = Settling(optimal, within=0.1)
        for _ in range(ROUNDS):
            judge.see(run.rates)
            run.step()
        rounds.append(np.inf if judge.rounds is None else judge.rounds)
    return float(np.median(rounds[1:]))


if __name__ == "__main__":
    ours = median_rounds("adaptive")
    theirs = {round(step, 2): median_rounds("dual-gradient", step=step) for step in STEPS.tolist()}
    print(f"adaptive: {ours}\ndual-gradient by step: {theirs}\nratio: {min(theirs.values()) / ours:.1f}")
