"""What a rule is told about a run: its parameters, α, and the few totals of the network."""

from dataclasses import replace
from typing import TYPE_CHECKING

from fairwire.fairness.rules import NetworkFacts, Value, find_rule
from fairwire.fairness.rules.paper import PaperRule
from fairwire.protocol.configs import RuleConfig
from fairwire.topologies.totals import Totals

if TYPE_CHECKING:
    from .job import Job


def rule_config(job: "Job", name: str, totals: Totals) -> RuleConfig:
    """Return the config of the named rule under these totals, with those job parameters that it has."""
    source = job.rule_texts.get(name)
    rule_class = find_rule(name, source)

    # Which parameters a paper's rule has depends on its `constants`, so that one is set first.
    base_parameters: dict[str, Value] = {}
    if issubclass(rule_class, PaperRule) and "constants" in job.parameters:
        base_parameters["constants"] = job.parameters["constants"]
    config = RuleConfig(
        name=name,
        source=source,
        parameters=base_parameters,
        alpha=job.alpha,
        facts=_network_facts(job, name, totals),
    )

    known_parameters = vars(config.make().param)
    parameters = {}
    for key, value in job.parameters.items():
        if key in known_parameters:
            parameters[key] = value
    return replace(config, parameters=parameters)


def facts_have_changed(job: "Job", rules: list[RuleConfig], totals: Totals) -> bool:
    """Return whether these totals would tell any of the rules something that it does not know yet."""
    for rule in rules:
        facts = _network_facts(job, rule.name, totals)
        if facts != rule.facts:
            return True
    return False


def _network_facts(job: "Job", name: str, totals: Totals) -> NetworkFacts:
    """Return what the named rule may know of the network. Its units are those of the run's first totals."""
    phase = totals.phase
    first_totals = job.timeline.totals[0]
    has_slow_agents = any(phase.periods.values())
    has_faults = bool(phase.price_loss or phase.price_delay or has_slow_agents)

    most_paths = totals.paths.get(name, 1)
    if name == job.rule_name:  # the run's own rule also has the flows that name no rule
        most_paths = max(most_paths, totals.paths.get(None, 1))

    return NetworkFacts(
        flows=totals.flows,
        links=totals.links,
        width=totals.widest / totals.narrowest,
        hops=totals.hops,
        lightest=totals.lightest / first_totals.heaviest,
        weighting=job.timeline.scenario.weighting,
        measured=has_faults or not job.declared,
        lag=_lag_rounds(job, totals),
        paths=most_paths,
        exact_loads=job.declared,
        widest=totals.widest / first_totals.widest,
        heaviest=totals.heaviest / first_totals.heaviest,
    )


def _lag_rounds(job: "Job", totals: Totals) -> float:
    """Return the most rounds that pass before a price has its effect on a load, beyond the loop's own."""
    phase = totals.phase
    longest_period = max(phase.periods.values(), default=0)
    lag_seconds = longest_period / 2
    # A declaration does not travel along the path, and lock step waits for prices.
    if not job.declared:
        lag_seconds += phase.price_delay + totals.path_delay
    return lag_seconds / job.expected_round_seconds(phase)
