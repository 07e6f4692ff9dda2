"""The commands that run flows, and report on them. Heavy modules load late, so that --help is quick."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from fairwire.fairness.errors import InputError

from . import options as o
from . import output
from .options import flag, option


def run(
    source: o.Source = "",
    alpha: Annotated[
        list[str] | None, option("Values from 0 to inf, with commas; 1 by default.", "A,B")
    ] = None,
    rule: Annotated[
        list[str] | None, option("Names (see `list`) or .py files; adaptive by default.", "A,B")
    ] = None,
    param: o.Param = None,
    routing: Annotated[
        str | None, option("shortest (the default), ecmp, multipath or multipath:K.", "A,B")
    ] = None,
    backend: Annotated[str | None, option("emulate (the default) or simulate.", "NAME")] = None,
    loads: o.Loads = None,
    duration: Annotated[str | None, option("Of each run, such as 10s.", "TIME")] = None,
    rounds: Annotated[int | None, option("A simulation's length, instead of --duration.", "N")] = None,
    round_length: Annotated[str | None, option("Such as 25ms; chosen to suit by default.", "TIME")] = None,
    repeat: Annotated[int | None, option("Run each combination N times.", "N")] = None,
    seed: o.Seed = None,
    out: Annotated[Path | None, option("A new folder; one in results/ by default.", "DIR")] = None,
    resume: Annotated[bool, flag("--resume", "Do the runs that --out lacks.")] = False,
    scheduler: Annotated[str | None, option("Spread the runs over a Dask cluster.", "ADDRESS")] = None,
    no_report: Annotated[bool, flag("--no-report", "Skip report.html and plot.png.")] = False,
    scale: o.Scale = None,
    dilation: o.Dilation = None,
    controller: o.Controller = None,
    datapath: o.Datapath = None,
    pcap: Annotated[bool, flag("--pcap", "Save each host's packets.", o.PACKETS)] = False,
    flows: o.Flows = None,
    capacity: o.Capacity = None,
    geographic_delay: o.Geographic = False,
    topo: o.Topo = None,
    custom: o.Custom = None,
    encoding: o.Encoding = None,
) -> None:
    """Run a scenario or a study, and compare the rates with the optimum."""
    given = dict(locals())
    output.working("reading the scenario")
    from fairwire.experiments.planning.study import Study, read_study
    from fairwire.experiments.sweep import conclude, merge, sweep

    from .progress import Progress, show_summary

    source, from_file = read_study(source, encoding)
    settings = {key: given.get(key) for key in Study.model_fields} | {
        "param": o.parameters(param),
        "pcap": pcap or None,
    }
    settings |= {key: ",".join(given[key]) for key in ("alpha", "rule") if given[key]}
    settings, assumptions = merge(from_file, settings), list[str]()
    routings = Study.from_dict({"routing": settings.get("routing")}, "settings").routing
    given |= {"seed": settings.get("seed"), "routing": routings[0] if routings else None}
    scenario = (
        None
        if resume and not (source or topo or custom)
        else o.scenario_from(source, given, assumptions.append)
    )
    for assumption in assumptions:
        output.note(assumption)
    progress = Progress()
    try:
        results = sweep(scenario, settings, out, resume, scheduler, progress, assumptions)
    except KeyboardInterrupt:
        progress.live.stop()
        if progress.folder:
            folder = shlex.quote(str(progress.folder))
            output.say(
                f"\nFinished runs are kept. To go on: fairwire run --resume --out {folder}", stderr=True
            )
        raise
    finally:
        progress.live.stop()
    show_summary(results)
    if not no_report:
        output.working("writing the report")
    conclude(results, not no_report)
    output.say(f"\nResults: {results.folder}")
    if not no_report:
        output.say(f"Report:  {results.folder / 'report.html'}\nPlot:    {results.folder / 'plot.png'}")


def report(
    folders: Annotated[list[Path], typer.Argument(metavar="DIR...", help="Results; several are compared.")],
    out: Annotated[
        Path | None, option("An .html file or a folder; DIR, or comparison.html, by default.", "PATH")
    ] = None,
    figures: Annotated[str | None, option("Also save each figure: pdf, svg, png.", "KINDS")] = None,
    runs: Annotated[str, option("The runs that get figures of their own.", "N,M")] = "",
) -> None:
    """Rebuild the report from stored results."""
    output.working("writing the report")
    from fairwire.experiments.reporting.page import write_report

    numbers = runs.replace(",", " ").split()
    if not all(number.isdecimal() for number in numbers):
        raise InputError(f"--runs takes run numbers, like 1,4; not {runs!r}")
    page = write_report(*folders, out=out, figures=figures, runs=list(map(int, numbers)))
    output.say(f"Report:  {page}" + (f"\nFigures: {page.parent / 'figures'}" if figures else ""))
