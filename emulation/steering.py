"""A run that goes on until it is stopped, and follows the user's controls without a new boot."""

from dataclasses import replace
from multiprocessing.connection import Connection

import numpy as np

from fairwire.protocol.counters import Sample
from fairwire.topologies.controls import State

from .messages import RunConfig, Session
from .network import Network
from .processes import Children
from .run import Run

SAMPLE_SECONDS = 0.05  # between two samples for the live page


class SteeredRun:
    """Keeps a run with no end in the state that the user has asked for."""

    def __init__(self, network: Network, session: Session) -> None:
        """Start the run in the session's first state."""
        self.network = network
        self.session = session
        self.state = session.state
        self.children = Children(network.config.patience)
        self._start_anew(self._run_config_for(session.state))

    def follow(self, state: State) -> None:
        """Change the run to this state.

        New rules take over in the running processes. Other kinds of sender need new processes.
        """
        if state.rule != self.state.rule or state.alpha != self.state.alpha:
            run_config = self._run_config_for(state)
            if _have_same_senders(run_config, self.run.config):
                self.run.take_rules(run_config)
            else:
                self._start_anew(run_config)
        self.run.enter(state.phase)
        self.state = state

    def serve(self, harness: Connection) -> None:
        """Send samples to the harness for the live page, and take states from it, until it hangs up."""
        while True:
            samples = self._sample_each_round(harness)
            self.run.check()
            self.run.promote_restarted_controller()
            # The errors of loads cancel only from round to round, so the page gets the mean load.
            loads = [sample.load for sample in samples]
            mean_load = np.mean(loads, axis=0)
            harness.send(replace(samples[-1], load=mean_load))

    def _sample_each_round(self, harness: Connection) -> list[Sample]:
        """Take samples for about `SAMPLE_SECONDS`, and follow any state that comes meanwhile."""
        round_seconds = self.run.config.controller.round_seconds
        step_seconds = min(round_seconds, SAMPLE_SECONDS)
        steps = round(SAMPLE_SECONDS / step_seconds)
        samples = []
        for _ in range(steps):
            if harness.poll(step_seconds):
                self.follow(harness.recv())
            samples.append(self.run.sample())
        return samples

    def _run_config_for(self, state: State) -> RunConfig:
        """Return the config of a run that has the state's rule and α, and stays in its phase."""
        run_config = self.session.run_config_for(state.rule, state.alpha)
        _last_phase, end = run_config.phases[-1]
        return replace(run_config, phases=[(state.phase, end)])

    def _start_anew(self, run_config: RunConfig) -> None:
        """End the processes of the run so far, if there is one, and start those of a new one."""
        self.children.end_all()
        self.run = Run(self.network, run_config, self.children)
        self.run.start()


def _have_same_senders(first: RunConfig, second: RunConfig) -> bool:
    """Return whether two runs agree on declaring their rates, and on the transport of every flow."""
    if first.controller.declared != second.controller.declared:
        return False
    first_transports = [route.transport for route in first.controller.routes]
    second_transports = [route.transport for route in second.controller.routes]
    return first_transports == second_transports
