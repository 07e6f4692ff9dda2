import numpy as np
import pytest

from fairwire.emulation import machine


@pytest.fixture
def ordinary_machine(monkeypatch):
    """Plans then do not depend on the machine that runs the tests."""
    monkeypatch.setattr(machine, "datagram_seconds", lambda: 8e-6)
    monkeypatch.setattr(machine, "processor_share", lambda: 1)
    monkeypatch.setattr(machine, "cores", lambda: 2)
    monkeypatch.setattr(machine, "has_netem", lambda: False)
    monkeypatch.setattr(machine, "receive_buffer_bytes", lambda: np.inf)
