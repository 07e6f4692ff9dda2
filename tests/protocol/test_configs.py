"""Locality: what each role is told, and what it is not."""

import pickle

import pytest

from fairwire.experiments.planning.kinds import make_run_config
from fairwire.experiments.planning.plan import Plan
from fairwire.experiments.planning.study import Study
from fairwire.topologies import Scenario


def script(*, elsewhere=None, events=(), **other_flow):
    """The flow at a keeps off the link from c to d, whose capacity is neither the largest nor the least."""
    links = [("a", "b", "9Mbit"), ("b", "c", "1Mbit"), ("c", "d", elsewhere or "5Mbit")]
    flows = [
        {"name": "own", "from": "a", "to": "c", "weight": 9},
        {"name": "other", "from": "b", "to": "d", "weight": 4, **other_flow},
        {"name": "light", "from": "c", "to": "d"},
    ]
    data = {
        "links": [{"from": a, "to": b, "capacity": c} for a, b, c in links],
        "flows": flows,
        "events": events,
    }
    return make_run_config(Plan(Scenario.from_dict(data), Study.from_dict({"scale": 1})).tasks[0].job)


@pytest.mark.parametrize(
    "change",
    [
        {"weight": 2},
        {"demand": "1kbit"},
        {"to": "c"},
        {"stop": "3s"},
        {"elsewhere": "3Mbit"},
        {"events": [{"at": "2s", "link": ["a", "b"], "capacity": "4Mbit"}]},
        {"events": [{"at": "2s", "link": ["a", "b"], "capacity": "90Mbit", "price_delay": "1s"}]},
    ],
)
def test_an_agents_config_holds_nothing_of_other_flows_or_links_or_of_the_future(change):
    """Only the papers' few totals, such as n and ρ, are common knowledge."""
    assert pickle.dumps(script(**change).agents["a"]) == pickle.dumps(script().agents["a"])


def test_an_agent_has_its_own_flows():
    assert [[flow.number for flow in config.flows] for config in script().agents.values()] == [[0], [1], [2]]
    assert script(weight=2).agents["b"] != script().agents["b"]


def test_the_controller_knows_no_weights_and_no_future():
    events = [{"at": "2s", "link": ["a", "b"], "capacity": "4Mbit", "price_loss": "5%"}]
    changed = script(weight=2, stop="3s", demand="1kbit", events=events)
    assert pickle.dumps(changed.controller) == pickle.dumps(script().controller)
    assert [changed.for_agent("b", phase).sending for phase, _ in changed.phases] == [{1}, {1}, set()]
    assert [changed.for_controller(phase).capacity[0] for phase, _ in changed.phases] == [1, 4 / 9, 4 / 9]
