import numpy as np

from fairwire.experiments.planning.configuring import run_config_for
from fairwire.experiments.planning.plan import Plan
from fairwire.experiments.planning.study import Study
from fairwire.hosts.pricing import PricedFlows
from fairwire.protocol import wire
from fairwire.protocol.updates import AgentUpdate
from fairwire.topologies import load


def lone_flow():
    plan = Plan(load("single-link,flows=1"), Study.from_dict({"scale": 1}))
    config = run_config_for(plan.tasks[0].job).agents["a"]
    flows = PricedFlows(config, config.rules[0], 0)
    flows.apply_updates(AgentUpdate(frozenset({0})))
    return flows, np.array([(0, 0, 1, 0.5)], wire.HOP)


def test_a_flow_holds_its_rate_for_half_a_second_after_any_price():
    flows, hops = lone_flow()
    flows.hear(1, hops, 7.9)
    rate = flows.decide(7.9, 0.01).copy()
    assert flows.decide(8.3, 0.4) == rate
    assert flows.decide(8.8, 0.5) == rate / 2


def test_a_message_of_paths_only_makes_no_step():
    flows, hops = lone_flow()
    flows.hear(wire.PATHS_ONLY, hops, 0)
    assert flows.decide(0, 0.01) == [0.5]
