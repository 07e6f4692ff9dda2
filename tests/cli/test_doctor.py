"""What `doctor` says of kernels that lack a qdisc."""

import platform
import re

import pytest

from fairwire.emulation import machine

WSL_KERNEL = "5.15.167.4-microsoft-standard-WSL2"
DEBIAN_KERNEL = "6.1.0-50-amd64"


@pytest.fixture
def kernel(monkeypatch):
    """Return a function that makes this machine seem to have every package, and a given kernel."""

    def pretend(release, lacking):
        monkeypatch.setattr(platform, "release", lambda: release)
        monkeypatch.setattr(machine, "has_program", lambda *programs: True)
        monkeypatch.setattr(machine, "can_isolate", lambda: True)
        monkeypatch.setattr(machine, "has_qdisc", lambda name, settings="": name not in lacking)
        monkeypatch.setattr(machine, "has_netem", lambda: "netem" not in lacking)

    return pretend


@pytest.mark.parametrize("is_root", [True, False])
def test_an_old_wsl_kernel_gets_the_command_that_updates_it(cli, kernel, monkeypatch, is_root):
    kernel(WSL_KERNEL, lacking={"tbf", "netem"})
    monkeypatch.setattr(machine, "is_root", lambda: is_root)
    said = cli("doctor", status=1).out
    assert re.search("tbf shaper.*wsl --update", said)
    assert re.search("netem.*wsl --update", said)
    assert "scripts/setup installs" not in said
    assert "wsl --update" in cli("run", "parking-lot", status=1).err


def test_another_kernel_is_not_taken_for_wsl(cli, kernel):
    kernel(DEBIAN_KERNEL, lacking={"tbf"})
    said = cli("doctor", status=1).out
    assert "sch_tbf" in said
    assert "wsl" not in said


def test_a_missing_aqm_is_named_and_packets_still_run(cli, kernel):
    kernel(WSL_KERNEL, lacking={"pie"})
    said = cli("doctor").out
    assert "this kernel lacks pie;" in said
    assert "wsl --update" not in said
