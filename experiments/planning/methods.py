"""Choose how a flow is controlled, and by which kind of sender its bytes travel."""

from dataclasses import dataclass

from fairwire.fairness import InputError
from fairwire.protocol.configs import PROGRAM, UDP, RuleConfig, Transport
from fairwire.topologies.model import KERNEL_PREFIX, is_kernel
from fairwire.topologies.programs import Program

PACED_TCP = "reno"  # under a rule's pace: every kernel has it, and it paces nothing itself


@dataclass(frozen=True)
class Method:
    """How a flow is controlled, and how its bytes travel."""

    rule: RuleConfig | None  # None if the flow ignores prices
    transport: Transport
    program: Program | None = None  # if a user's programs send its data

    @property
    def rule_name(self) -> str | None:
        """Return the name of the rule that sets the flow's rate, or None if it ignores prices."""
        return self.rule.name if self.rule else None


BACKGROUND = Method(rule=None, transport=UDP)


def choose_method(
    rules: dict[str, RuleConfig],
    rule_name: str,
    asked_transport: str | None,
    program: Program | None,
) -> Method:
    """Return the method of a flow that names this rule and transport."""
    if program:
        return Method(rules.get(rule_name), PROGRAM, program)
    if is_kernel(rule_name):
        algorithm = rule_name.removeprefix(KERNEL_PREFIX)
        transport = Transport("tcp", algorithm)
        return Method(None, transport)
    if rule_name not in rules:
        raise InputError(f"`{rule_name}` is no rule: it stands for a flow's own `server` and `client`")
    if asked_transport == "tcp":
        return Method(rules[rule_name], Transport("paced-tcp", PACED_TCP))
    return Method(rules[rule_name], UDP)
