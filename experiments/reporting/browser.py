"""What the report and the live page share: one template engine, and scripts that are all inside the page."""

import base64
import hashlib
import importlib.util
import json
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from markupsafe import Markup

from fairwire.topologies.timeline import Timeline
from fairwire.topologies.units import format_alpha

from . import wording
from .places import layout, normalised

WEB = Path(__file__).parent / "web"
BOKEH = ("bokeh.min.js", "bokeh-api.min.js")
NOTHING_ELSE = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
MOST_MAPPED_LINKS = 3000


def render(name: str, data: dict[str, Any], connect: str = "'none'", **content: Any) -> str:
    """The page NAME.html, with NAME.js, which finds `data` as JSON. Only these very scripts may run in it."""
    spec = importlib.util.find_spec("bokeh")  # its Python side takes a second to import, and is not needed
    assert spec and spec.origin
    files = [
        *(Path(spec.origin).parent / "server/static/js" / file for file in BOKEH),
        WEB / "plots.js",
        WEB / f"{name}.js",
    ]
    scripts = [file.read_text("utf-8") for file in files]
    hashes = (base64.b64encode(hashlib.sha256(script.encode()).digest()).decode() for script in scripts)
    allowed = " ".join(f"'sha256-{digest}'" for digest in hashes)
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(WEB),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    return environment.get_template(f"{name}.html").render(
        policy=f"{NOTHING_ELSE}; script-src {allowed}; connect-src {connect}",
        scripts=map(Markup, scripts),
        data=Markup(compact(data).replace("<", "\\u003c")),
        say=wording,
        alpha=format_alpha,
        **content,
    )


def compact(data: Any) -> str:
    return json.dumps(data, separators=(",", ":"), allow_nan=False)


def numbers(values: Any) -> list[float | None]:
    """To four digits, with None for what is not finite."""
    return [
        float(f"{value:.4g}") if abs(value) < np.inf else None for value in np.asarray(values, float).tolist()
    ]


def network(timeline: Timeline) -> dict[str, Any] | None:
    """For the map; None if it is too large to draw."""
    graph = timeline.graph
    if len(timeline.scenario.links) > MOST_MAPPED_LINKS:
        return None
    places = normalised(layout(timeline.scenario))
    x, y = np.array([places[node] for node in graph.nodes]).T
    return {
        "nodes": graph.nodes,
        "x": numbers(x),
        "y": numbers(y),
        "tail": graph.tail.tolist(),
        "head": graph.head.tolist(),
    }
