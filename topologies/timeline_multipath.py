"""What a timeline works out for flows that split over several paths."""

from typing import TYPE_CHECKING

import numpy as np

from fairwire.fairness.paths import Index, Mask

from .phases import Phase

if TYPE_CHECKING:
    from .timeline import Timeline


def splitting_flows(timeline: "Timeline") -> Mask:
    """Tell for each flow whether its rule splits it. A channel's paths are not its rule's to choose."""
    has_several_paths = timeline.flow_subflows.size > 1
    return has_several_paths & ~timeline.carries_transfers


def rule_flows(timeline: "Timeline") -> Index:
    """Return, for each subflow, a number for the flow that its rule takes it for.

    The subflows of a flow that splits all have the number of its first. Any other subflow has its own
    number, so a rule takes each subflow of a channel for a flow.
    """
    owner = timeline.subflows.owner
    background_splits = np.zeros(len(timeline.scenario.background), bool)
    splits = np.append(timeline.splits, background_splits)
    first_of_owner = timeline.subflows.first[owner]
    own_number = np.arange(len(owner))
    return np.where(splits[owner], first_of_owner, own_number)


def subflows_with_own_rate(timeline: "Timeline") -> Mask:
    """Tell which subflows the optimum gives a rate: each flow's first, and all of a flow that splits."""
    subflows = timeline.flow_subflows
    has_own_rate = timeline.splits[subflows.owner]
    has_own_rate[subflows.first] = True
    return has_own_rate


def owners_among_active(timeline: "Timeline", phase: Phase, columns: Mask) -> Index:
    """Return the flow of each subflow in `columns`, when only the phase's active flows are numbered."""
    active = phase.active[: len(timeline.flows)]
    number_among_active = np.cumsum(active) - 1
    owners = timeline.flow_subflows.owner[columns]
    return number_among_active[owners]


def most_paths_by_rule(timeline: "Timeline", begun: Mask) -> dict[str | None, int]:
    """Return the most paths that one of the `begun` flows splits over, by the rule that the flow names."""
    most_paths: dict[str | None, int] = {}
    for flow in np.flatnonzero(begun & timeline.splits).tolist():
        rule = timeline.flows[flow].rule
        paths = int(timeline.flow_subflows.size[flow])
        most_paths[rule] = max(most_paths.get(rule, 1), paths)
    return most_paths
