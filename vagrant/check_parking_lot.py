"""Compare the results of `fairwire run parking-lot --alpha 1,2`, in a folder, with the closed form.

The closed form owes nothing to fairwire's own solver.
"""

import sys

from fairwire.experiments import Results

HOPS = 3
CAPACITY_MBPS = 20
ALPHAS = (1, 2)
TOLERANCE = 0.05


def optimal_mbps(flow_name: str, alpha: float) -> float:
    """Return a flow's α-fair rate. The long flow pays for every hop, and a short flow for one."""
    long_mbps = CAPACITY_MBPS / (1 + HOPS ** (1 / alpha))
    if flow_name == "long":
        return long_mbps
    return CAPACITY_MBPS - long_mbps


def expect(holds: bool, what: str) -> bool:
    """Print whether something holds, and return that."""
    print("ok  " if holds else "FAIL", what, flush=True)
    return holds


def check(results: Results) -> bool:
    """Return whether every run can be trusted, and every flow is close to its optimal rate."""
    flow_count = len(ALPHAS) * (HOPS + 1)
    outcomes = [expect(len(results.flows) == flow_count, f"all {flow_count} flows were measured")]
    for run in results.runs.itertuples():
        outcomes.append(expect(run.status == "ok", f"α = {run.alpha:g}: the status is {run.status}"))
    for flow in results.flows.itertuples():
        error = flow.achieved_mbps / optimal_mbps(flow.flow, flow.alpha) - 1
        outcomes.append(expect(abs(error) <= TOLERANCE, f"α = {flow.alpha:g}, {flow.flow}: {error:+.2%}"))
    return all(outcomes)


if __name__ == "__main__":
    passed = check(Results(sys.argv[1]))
    sys.exit(0 if passed else 1)
