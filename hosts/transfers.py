"""The agent of a run with transfers."""

import numpy as np

from fairwire.fairness.rules.transfers import tell_channels
from fairwire.protocol.configs import AgentConfig
from fairwire.protocol.transfers.roles import NewTransfer
from fairwire.protocol.updates import ToAgent

from .agent import Agent
from .transports.transfers.base import ChannelSender


class TransferAgent(Agent):
    """Gives each new transfer to its channel's sender, and tells the rules which flows are channels."""

    def _take_message(self, message: ToAgent | NewTransfer, now: float) -> None:
        if isinstance(message, NewTransfer):
            sender = self.sender_by_number[message.flow]
            assert isinstance(sender, ChannelSender)
            sender.add_transfer(message, now)
        else:
            super()._take_message(message, now)

    def _take_config(self, config: AgentConfig, now: float) -> None:
        super()._take_config(config, now)
        is_channel = np.array([isinstance(sender, ChannelSender) for sender in self.senders])
        for group in self.groups:
            tell_channels(group.half.flows, is_channel[group.indices])
