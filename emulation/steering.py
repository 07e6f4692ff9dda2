"""A run that goes on until it is stopped, and follows the user's controls without a new boot."""

from dataclasses import replace
from multiprocessing.connection import Connection

import numpy as np

from fairwire.topologies.controls import State

from .messages import NetworkConfig, RunConfig, Session
from .network import Network
from .processes import Children
from .run import Run

SAMPLE_SECONDS = 0.05


class Steered:
    def __init__(self, boot: NetworkConfig, network: Network, session: Session) -> None:
        self.boot, self.network, self.session, self.state = boot, network, session, session.state
        self.children = Children(boot.patience)
        self._begin(self._script(session.state))

    def follow(self, state: State) -> None:
        """New rules take over in the running processes. Other kinds of sender need new ones."""
        if (state.rule, state.alpha) != (self.state.rule, self.state.alpha):
            script = self._script(state)
            (self.run.take_rules if _senders(script) == _senders(self.run.script) else self._begin)(script)
        self.run.enter(state.phase)
        self.state = state

    def serve(self, harness: Connection) -> None:
        """For the live page: samples go to the harness, and states come from it, until it hangs up."""
        while True:
            step, samples = min(self.run.script.controller.round_seconds, SAMPLE_SECONDS), []
            for _ in range(
                round(SAMPLE_SECONDS / step)
            ):  # the errors of loads cancel only from round to round
                if harness.poll(step):
                    self.follow(harness.recv())
                samples.append(self.run.sample())
            self.run.check()
            harness.send(replace(samples[-1], load=np.mean([one.load for one in samples], axis=0)))

    def _script(self, state: State) -> RunConfig:
        script = self.session.script(state.rule, state.alpha)
        return replace(script, phases=[(state.phase, script.phases[-1][1])])

    def _begin(self, script: RunConfig) -> None:
        self.children.__exit__()
        self.run = Run(self.boot, self.network, script, self.children)
        self.run.start()


def _senders(script: RunConfig) -> list[object]:
    return [script.controller.declared, *(route.transport for route in script.controller.routes)]
