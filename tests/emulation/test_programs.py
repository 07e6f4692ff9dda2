"""Users' own programs as flows."""

import json
import os
import sys
import tempfile
from pathlib import Path

import pytest

from fairwire.experiments import Results, run
from fairwire.experiments.planning.plan import Plan
from fairwire.experiments.planning.study import Study
from fairwire.experiments.reporting import comparing_figures
from fairwire.experiments.reporting.view import views_of
from fairwire.fairness import InputError, RunError
from fairwire.topologies import Scenario, load, to_toml

AGREEMENT = 0.03  # between our rate and a program's own
RATE_TOLERANCE = 0.05
QUIC_HEADER_BYTES = 45  # in each packet: its header, that of a stream's frame, and the tag of its cipher
IPERF = {"server": "iperf3 -s", "client": "iperf3 -J -c {server} -t {seconds}"}
PATIENCE_SECONDS = 2  # in place of 5, so that waiting for a server in vain is soon over
LISTENER = "iperf3 -s"


def link(a, b, capacity="8Mbit", **more):
    return {"from": a, "to": b, "capacity": capacity, **more}


def flow(name, path, **more):
    return {"name": name, "path": list(path), **more}


def one_link(*flows, **more):
    return Scenario.from_dict({"links": [link("a", "b")], "flows": list(flows), **more})


def output_of(results, name, role="client"):
    [path] = results.programs.query("flow == @name and role == @role")["output"]
    return (results.folder / path).read_text()


def test_commands_are_shown_and_not_run_without_the_flag(cli):
    Path("s.toml").write_text(
        to_toml(one_link(flow("f", "ab", server="touch ran", client="ls\x1b[2K\rtrue")))
    )
    said = cli("run", "s.toml", status=2).err
    assert "flow 'f', server: touch ran" in said
    assert "client: ls\\x1b[2K\\rtrue" in said
    assert "--allow-commands" in said
    assert "program 'quic', client: gtlsclient" in cli("run", "protocols", status=2).err
    for command in "live", "shell":
        assert "only `fairwire run --allow-commands`" in cli(command, "s.toml", status=2).err
    assert "unknown rule 'quic'" in cli("live", "lot-and-cell", "--rule", "quic", status=2).err
    with pytest.raises(InputError, match="--allow-commands"):
        run("s.toml", allow_commands="no")
    assert sorted(path.name for path in Path().iterdir()) == ["s.toml"]


@pytest.mark.parametrize("rest", ['scenario = "cellular"', to_toml(one_link(flow("f", "ab", **IPERF)))])
def test_no_file_allows_commands(cli, rest):
    Path("s.toml").write_text(f"allow_commands = true\n{rest}")
    assert "no file can allow commands" in cli("run", "s.toml", status=2).err


@pytest.mark.parametrize(
    ("keys", "more", "cause"),
    [
        ({"server": "x"}, {}, "needs both"),
        ({"download": True}, {}, "needs both"),
        ({**IPERF, "size": "1MB"}, {}, "no `size` or `transport`"),
        ({**IPERF, "client": ["iperf3"]}, {}, "a command is text"),
        ({}, {"programs": [{"name": "dfo", **IPERF}]}, "a name that no rule has"),
        ({**IPERF, "rule": "p"}, {"programs": [{"name": "p", **IPERF}]}, "it has commands too"),
    ],
)
def test_bad_scenarios(keys, more, cause):
    with pytest.raises(InputError, match=cause):
        one_link(flow("f", "ab", **keys), **more)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [({"backend": "simulate"}, "--backend emulate"), ({"loads": "declared"}, "free program")],
)
def test_bad_settings(settings, cause):
    with pytest.raises(InputError, match=cause):
        run(one_link(flow("f", "ab", **IPERF)), allow_commands=True, **settings)


def test_programs_are_never_slowed_down_in_silence(ordinary_machine):
    fast = Scenario.from_dict({"links": [link("a", "b", "10Gbit")], "flows": [flow("f", "ab", **IPERF)]})
    plan = Plan(fast, Study())
    assert (plan.study.scale, plan.study.dilation) == (1, None)
    assert "more than this machine can forward" in plan.notes[0]
    for settings in {"scale": 100}, {"dilation": 100}:
        assert "will be distorted: programs" in " ".join(Plan(fast, Study.from_dict(settings)).notes)


@pytest.mark.packets
class TestOnPackets:
    @pytest.mark.alone
    def test_our_rates_agree_with_those_of_iperf3_curl_and_ngtcp2(self):
        """Each has a link to itself. Two more iperf3 flows use the same hosts and the same port."""
        with Path("big").open("wb") as file:
            file.truncate(3_000_000)
        [quic] = load("lot-and-cell").programs
        # ngtcp2 prints no rate, so the size of its file is noted at two times.
        noting = "for _ in 1 2; do sleep 1.2; stat -c '%s %.3Y' /dev/shm/big; done &"
        datagrams = "iperf3 -J -u -b 2M -c {server} -p 7003 -t {seconds}"
        flows = [
            flow("iperf3", "ab", rule="tcp-cubic", **IPERF),
            flow("udp-1", "ba", server="iperf3 -s -p 7003", client=datagrams, delay="30ms"),
            flow("udp-2", "ba", server="iperf3 -s -p 7003", client=datagrams.replace("2M", "1M")),
            flow(
                "curl",
                "bc",
                download=True,
                rule="tcp-cubic",
                server=f"{sys.executable} -m http.server 80",
                client="curl -so /dev/null -w '%{speed_download}' {server}/big",
            ),
            flow(
                "quic",
                "cd",
                download=True,
                server=quic.server.replace("1G", "3MB"),
                client=f"{noting} {quic.client} --download /dev/shm",
            ),
        ]
        links = [link("a", "b", queue="50ms"), link("b", "c", queue="50ms"), link("c", "d")]
        scenario = Scenario.from_dict({"links": links, "flows": flows})
        results = run(scenario, allow_commands=True, duration="5s")

        first_phase = results.flows.query("phase == 0").set_index("flow")
        ours = first_phase["goodput_mbps"]
        for name in "iperf3", "udp-1", "udp-2":
            own = json.loads(output_of(results, name))["end"]["sum_received"]["bits_per_second"] / 1e6
            assert ours[name] == pytest.approx(own, rel=AGREEMENT), name
        assert ours["curl"] == pytest.approx(8e-6 * float(output_of(results, "curl")), rel=AGREEMENT)
        packets = (first_phase["achieved_mbps"]["quic"] - ours["quic"]) / 42
        first_bytes, first_time, last_bytes, last_time = map(float, output_of(results, "quic").split())
        own = 8e-6 * (last_bytes - first_bytes) / (last_time - first_time)
        assert ours["quic"] - packets * QUIC_HEADER_BYTES == pytest.approx(own, rel=AGREEMENT)

        assert list(first_phase["flow_rule"][1:3]) == ["program", "program"]
        delays = first_phase["delay_p50_ms"]
        assert delays["udp-1"] - delays["udp-2"] == pytest.approx(30, abs=3)
        assert {"curl ends", "quic ends"} == set("; ".join(results.phases["change"][1:]).split("; "))
        assert list(results.flows.query("phase == phase.max()")["flow"]) == ["iperf3", "udp-1", "udp-2"]
        assert (results.programs.query("role == 'client'")["exit_status"] == 0).all()
        assert 'id="throughput-delay"' in (results.folder / "report.html").read_text()
        assert comparing_figures.convergence(views_of(results)) is None  # no rule chose a rate

    @pytest.mark.alone
    def test_a_rule_holds_programs_to_the_optimum_that_knows_their_demand(self):
        light = {"server": "iperf3 -s", "client": "iperf3 -u -b 1M -c {server} -t {seconds}"}
        flows = [flow(path, path, rule="adaptive", **IPERF) for path in ("abc", "ab", "bc")]
        flows.append(flow("light", "ab", rule="adaptive", **light))
        scenario = Scenario.from_dict({"links": [link("a", "b", "9Mbit"), link("b", "c")], "flows": flows})
        results = run(scenario, allow_commands=True, duration="5s", report=False)
        rows = results.flows.set_index("flow")
        assert list(rows["achieved_mbps"]) == pytest.approx([8 / 3, 16 / 3, 16 / 3, 1.03], rel=RATE_TOLERANCE)
        assert results.runs["worst_error"][0] < RATE_TOLERANCE
        assert list(rows["bottleneck"] == "its demand") == [False, False, False, True]
        assert rows["loss"].max() == 0

    @pytest.mark.parametrize(
        ("server", "client", "cause"),
        [
            ("no-such-server", "true", "server of flow 'f' .*was not found.*no-such-server"),
            ("iperf3 -s -B 127.0.0.1", "true", "listens only on localhost"),
            ("echo asleep; sleep 99", "true", "did not listen on any TCP or UDP port within.*asleep"),
        ],
    )
    def test_a_server_that_does_not_serve_is_named(self, server, client, cause, monkeypatch):
        monkeypatch.setattr(Plan, "_patience_seconds", lambda *_: PATIENCE_SECONDS)
        with pytest.raises(RunError, match=cause):
            run(one_link(flow("f", "ab", server=server, client=client)), allow_commands=True)

    def test_a_program_that_fails_is_quoted_and_earlier_runs_stay(self):
        bad = {"name": "bad", "server": LISTENER, "client": "echo one; echo two >&2; exit 3"}
        scenario = one_link(flow("f", "ab"), programs=[bad])
        settings = {"rule": "adaptive,bad", "duration": "0.5s", "out": "out", "report": False}
        with pytest.raises(RunError, match=r"client of flow 'f' .*status 3. Its last lines: one \| two"):
            run(scenario, allow_commands=True, **settings)
        results = Results("out")
        assert list(results.runs["status"])[1:] == ["failed"]
        assert list(results.flows["run"]) == [1]
        assert output_of(results, "f") == "one\ntwo\n"
        assert results.programs["exit_status"][0] == 3
        with pytest.raises(InputError, match="--allow-commands"):
            run(scenario, resume=True, **settings)

    def test_programs_have_the_callers_rights_and_no_way_out_and_end_with_the_run(self, start, monkeypatch):
        monkeypatch.setenv("SUDO_UID", "4321")
        monkeypatch.setenv("SUDO_GID", "4322")
        look = "id -u; id -G; grep -E 'CapEff|NoNewPrivs' /proc/self/status; ip -br route; ls /dev/shm"
        stubborn = "setsid sleep 991 & trap '' TERM; head -c 3000000 /dev/zero; echo the end; sleep 992"
        flows = [
            flow("f", "ab", server=LISTENER, client=look),
            flow("g", "ab", server=LISTENER, client=stubborn),
        ]
        with tempfile.TemporaryDirectory() as folder:
            os.chmod(folder, 0o755)
            monkeypatch.chdir(folder)
            Path("s.toml").write_text(to_toml(one_link(*flows)))
            command = start(
                "run", "s.toml", "--allow-commands", "--duration", "1s", "--out", "out", "--no-report"
            )
            command.until(lambda: list(command.descendants().values()).count("sleep") == 2)
            started = command.descendants()
            assert command.wait() == 0, command.communicate()
            assert not command.survivors(started)

            results = Results("out")
            user, groups, rights, no_new_rights, route = output_of(results, "f").splitlines()
            assert (user, groups) == ("4321", "4322")
            assert (rights.split()[1], no_new_rights.split()[1]) == ("0" * 16, "1")
            assert route.startswith("10.2.0.1 via")
            flood = output_of(results, "g")
            assert len(flood) < 1.1e6
            assert flood.endswith("the end\n")
            assert results.programs.query("flow == 'g' and role == 'client'")["stopped"].all()
