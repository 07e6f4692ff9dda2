"""Sweeps in processes of their own: killed, resumed, and spread over a real Dask cluster on loopback."""

import json
import signal
from pathlib import Path

import pandas as pd
import pytest

from fairwire.experiments import Results

SWEEP = ["run", "parking-lot", "--backend", "simulate", "--rounds", "500", "--no-report"]
SWEEP += ["--vary", "capacity=10Mbit,20Mbit", "--seed", "1,2", "--repeat", "3"]


def finished():
    return {path: path.stat().st_mtime_ns for path in Path("out/runs").glob("[0-9]*.json")}


@pytest.fixture
def cluster(start):
    quiet = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    scheduler = start("scheduler", *quiet, "--port", "0", "--scheduler-file", "at.json", module="dask")
    scheduler.until(lambda: Path("at.json").exists() and Path("at.json").read_text().endswith("}"))
    address = json.loads(Path("at.json").read_text())["address"]
    workers = [
        start("worker", address, *quiet, "--nthreads", "1", "--no-nanny", module="dask") for _ in range(2)
    ]
    return address, workers


def test_a_killed_sweep_resumes_with_every_run_once(start, cli):
    process = start(*SWEEP, "--out", "out")
    process.until(finished)
    process.send_signal(signal.SIGSTOP)
    assert "another run is writing" in cli(*SWEEP, "--out", "out", "--resume", status=2).err
    started = process.descendants()
    process.kill()
    assert not process.survivors([process.pid, *started])
    before = finished()
    assert len(before) < 12
    cli("run", "--resume", "--out", "out", "--no-report")
    assert before.items() <= finished().items()
    assert list(pd.read_csv("out/runs.csv")["run"]) == list(range(1, 13))
    assert len(pd.read_csv("out/flows.csv")) == 48


def test_a_lost_worker_loses_no_run(start, cluster):
    address, workers = cluster
    process = start(*SWEEP, "--out", "out", "--scheduler", address)
    process.until(lambda: len(finished()) >= 2)
    workers[0].kill()
    said = process.communicate(timeout=120)
    assert process.returncode == 0, said
    assert list(Results("out").runs["status"]) == ["ok"] * 12


@pytest.mark.packets
def test_workers_on_one_machine_emulate_one_at_a_time(start, cluster):
    address, workers = cluster
    scenario = ["parking-lot,capacity=4Mbit", "--alpha", "1,2", "--duration", "2s", "--no-report"]
    process, most = start("run", *scenario, "--out", "out", "--scheduler", address), []

    def done():
        most.append(sum("ovs-vswitchd" in worker.descendants().values() for worker in workers))
        return len(finished()) == 2

    process.until(done)
    assert process.wait(30) == 0
    assert max(most) == 1
    assert Results("out").runs["throughput_mbps"].min() > 4
