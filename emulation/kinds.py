"""Choose the classes that carry out a run, by the kind of its traffic."""

from .following import Follower
from .messages import RunConfig
from .network import Network
from .processes import Children
from .run import Run
from .transfers.messages import TransferRunConfig
from .transfers.run import TransferFollower, TransferRun


def make_run(network: Network, config: RunConfig, children: Children) -> Run:
    """Return a run that has yet to be started."""
    if isinstance(config, TransferRunConfig):
        return TransferRun(network, config, children)
    return Run(network, config, children)


def make_follower(run: Run) -> Follower:
    """Return what leads a run that has been started to its end."""
    if isinstance(run, TransferRun):
        return TransferFollower(run)
    return Follower(run)
