import json
import os
import pty
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from fairwire.emulation import machine
from fairwire.experiments import Results
from fairwire.topologies import bundled, load

SIMULATE = ["--backend", "simulate", "--no-report"]


def test_optimum_as_json(cli):
    answer = json.loads(cli("optimum", "parking-lot", "--alpha", "1", "--json").out)
    assert answer["rates_mbps"] == pytest.approx({"long": 5, "short-1": 15, "short-2": 15, "short-3": 15})
    said = cli("optimum", "single-link", "--alpha", "∞", "--json")
    assert json.loads(said.out)["alpha"] == "inf"
    assert 'weighting = "share"' in said.err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--alpha -1", "0 or more"),
        ("--alpha nan", "0 or more"),
        ("--alpha x", "not 'x'"),
        ("--backend sim", "error: backend: it should be"),
        ("--duration 10", '"10s"'),
        ("--duration 1ms", "two rounds"),
        ("--rule ak", "these rules do"),
        ("--rule nope.py", "No such file"),
        ("--rule tcp-nope", "no TCP called 'nope'"),
        ("--rule tcp-cubic --backend simulate", "needs --backend emulate"),
        ("--param eta", "KEY=VALUE"),
        ("--param zeta=1", "did you mean 'eta'"),
        ("--rounds 10", "simulation"),
        ("--pcap --backend simulate", "on packets"),
        ("--backend cloud", "'emulate' or 'simulate'"),
        ("--repeat 1000000", "limit"),
        ("--flows 3", "for imports"),
        ("--resume", "--out"),
    ],
)
def test_bad_input_exits_2_and_writes_nothing(cli, arguments, message):
    assert message in cli("run", "parking-lot", *arguments.split(), status=2).err
    assert not os.listdir()


def test_where_only_root_may_it_says_why_and_gives_the_sudo_command(cli, monkeypatch):
    monkeypatch.setattr(machine, "is_root", lambda: False)
    monkeypatch.setattr(machine, "essentials", list)
    monkeypatch.setattr(machine, "can_isolate", lambda: False)
    monkeypatch.setattr(machine, "_setting", {"kernel.apparmor_restrict_unprivileged_userns": "1"}.get)
    err = cli("run", "parking-lot", "--out", "my results", status=1).err
    assert "AppArmor" in err
    assert re.search("AppArmor.*sudo", cli("doctor").out)
    assert f"sudo {sys.executable} -m fairwire.cli run parking-lot --out 'my results'" in err
    assert "--backend simulate" in err
    assert not os.listdir()


def test_doctor_and_run_name_what_is_missing(cli, monkeypatch):
    monkeypatch.setattr(machine, "search_path", os.getcwd)
    assert "sudo apt-get install openvswitch-switch" in cli("doctor", status=1).out
    assert "sudo apt-get install mininet" in cli("run", "parking-lot", status=1).err


def test_list(cli):
    out = cli("list").out
    assert all(name in out for name in [*bundled.names(), "convergence", "msz"])


def test_printed_constants_say_first_what_they_need(cli):
    err = cli(
        "run", "parking-lot", "--rule", "dfo", "--param", "constants=paper", "--rounds", "100", *SIMULATE
    ).err
    assert re.search(r"dfo at α = 1 needs about [\d,]{7,} rounds", err)


def test_import_keeps_its_assumptions_and_overwrites_nothing(cli):
    arguments = ["import", "topohub:topozoo/Abilene", "--flows", "5", "--out", "a.toml"]
    assert cli(*arguments).err.count("no speed") == 1
    assert "# Links with no speed" in Path("a.toml").read_text()
    assert load("a.toml") == load("topohub:topozoo/Abilene", flows=5)
    assert "never overwritten" in cli(*arguments, status=2).err


def test_solve(cli):
    Path("a.csv").write_text("1,1,0\n1,0,1\n")
    answer = json.loads(cli("solve", "a.csv", "--rhs", "2,1", "--rule", "adaptive,cmp-dual", "--json").out)
    assert answer["optimum"][2] == pytest.approx(3**-0.5)
    assert all(found["worst_error"] < 0.05 for found in answer["solutions"])
    assert "3 values, but the matrix has 2 rows" in cli("solve", "a.csv", "--rhs", "1,2,3", status=2).err


@pytest.mark.parametrize(
    ("arguments", "text", "said"),
    [
        ("solve {}", "1,1\n", "0.5000"),
        ("optimum {}", "from,to,capacity\na,b,3Mbit\n", "3.000"),
        ("optimum topohub:topozoo/Abilene --flows {}", "from,to\nDenver,Seattle\n", "1,000"),
    ],
)
def test_a_file_may_be_a_pipe(cli, arguments, text, said):
    reading, writing = os.pipe()
    os.write(writing, text.encode())
    os.close(writing)
    assert said in cli(*arguments.format(f"/dev/fd/{reading}").split()).out
    os.close(reading)


@pytest.mark.parametrize("command", ["run", "optimum", "solve", "import", "shell"])
def test_plain_flags_show_no_type(cli, command):
    assert "bool" not in cli(command, "--help").out.lower()


def test_the_stored_command_repeats_the_run(cli, monkeypatch):
    cli(
        "run",
        "topohub:sndlib/polska",
        "--flows",
        "9",
        "--seed",
        "3",
        "--param",
        "eta=1,0.5",
        "--out",
        "a",
        *SIMULATE,
    )
    monkeypatch.chdir("a")
    cli(*shlex.split(Results(".").manifest["command"])[1:], "--out", "b", "--no-report")
    assert Path("b/flows.csv").read_text() == Path("flows.csv").read_text()


def test_a_report_compares_folders_and_saves_figures(cli):
    cli("run", "changes", "--out", "few", *SIMULATE)
    cli("run", "abilene,flows=500", "--out", "many", *SIMULATE)
    cli("report", "few", "many", "--out", "both", "--figures", "pdf")
    page = Path("both/report.html").read_text()
    assert "few: adaptive" in page
    assert "many: adaptive" in page
    assert "late starts" in page
    markup = re.sub(r"(?s)(<script[^>]*>).*?</script>", r"\1", page)
    assert not re.search(r'(src|href)="(?!data:)', markup)
    assert Path("both/figures/rates-folder2-run1.pdf").read_bytes().startswith(b"%PDF")


def test_a_terminal_shows_live_rates():
    ours, theirs = pty.openpty()
    one_core = ["taskset", "-c", str(min(os.sched_getaffinity(0)))]  # so that the runs take turns
    command = [
        *one_core,
        sys.executable,
        "-m",
        "fairwire.cli",
        "run",
        "parking-lot",
        "--alpha",
        "1,2",
        *SIMULATE,
    ]
    with subprocess.Popen(command, stdout=theirs, env={**os.environ, "TERM": "xterm"}) as process:
        os.close(theirs)
        shown = b""
        while b"Results" not in shown:
            shown += os.read(ours, 65536)
    os.close(ours)
    assert process.returncode == 0
    assert "┃" in shown.decode()
    between = shown.partition(b"worst error")[2].partition(b"run 2/2")[0]
    assert b"\x1b[1A" not in between  # the second run's display erases nothing of the first's table
