"""Choose how a flow is controlled, and by which kind of sender its bytes travel."""

from dataclasses import dataclass

from fairwire.protocol.configs import UDP, RuleConfig, Transport
from fairwire.topologies.model import KERNEL_PREFIX, is_kernel

PACED_TCP = "reno"  # under a rule's pace: every kernel has it, and it paces nothing itself


@dataclass(frozen=True)
class Method:
    """How a flow is controlled, and how its bytes travel."""

    rule: RuleConfig | None  # None if the flow ignores prices
    transport: Transport

    @property
    def rule_name(self) -> str | None:
        """Return the name of the rule that sets the flow's rate, or None if it ignores prices."""
        return self.rule.name if self.rule else None


BACKGROUND = Method(rule=None, transport=UDP)


def choose_method(
    rules: dict[str, RuleConfig], rule_name: str, asked_transport: str | None, carries_transfers: bool
) -> Method:
    """Return the method of a flow that names this rule and transport."""
    if is_kernel(rule_name):
        algorithm = rule_name.removeprefix(KERNEL_PREFIX)
        transport = Transport("tcp-transfers" if carries_transfers else "tcp", algorithm)
        return Method(None, transport)
    if asked_transport == "tcp":
        transport = Transport("tcp-transfers" if carries_transfers else "paced-tcp", PACED_TCP)
    elif carries_transfers:
        transport = Transport("udp-transfers")
    else:
        transport = UDP
    return Method(rules[rule_name], transport)
