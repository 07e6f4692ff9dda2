"""What the report and the live page share: one template engine, and scripts that are all inside the page."""

import base64
import hashlib
import importlib.util
import json
import math
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from markupsafe import Markup

from fairwire.topologies.timeline import Timeline
from fairwire.topologies.units import format_alpha, to_digits

from . import wording
from .places import node_places, normalised

WEB = Path(__file__).parent / "web"
BOKEH_SCRIPTS = ("bokeh.min.js", "bokeh-api.min.js")
BASE_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"  # nothing loads from elsewhere
MOST_MAPPED_LINKS = 3000  # a larger network gets no map


def render(name: str, data: dict[str, Any], connect: str = "'none'", **content: Any) -> str:
    """Return the page NAME.html, with the script NAME.js, which finds `data` in the page as JSON.

    `content` goes to the template. The page's security policy lets only these very scripts run, and lets them
    connect only to `connect`.
    """
    scripts = _read_scripts(name)
    allowed_scripts = " ".join(map(_policy_hash, scripts))
    # With every < escaped, no name in the data can close the element that holds it.
    data_json = compact(data).replace("<", "\\u003c")
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(WEB),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    template = environment.get_template(f"{name}.html")
    return template.render(
        policy=f"{BASE_POLICY}; script-src {allowed_scripts}; connect-src {connect}",
        scripts=map(Markup, scripts),
        data=Markup(data_json),
        say=wording,
        alpha=format_alpha,
        **content,
    )


def _read_scripts(name: str) -> list[str]:
    """Return the texts of a page's scripts, in the order in which they must run."""
    bokeh = importlib.util.find_spec("bokeh")  # its Python side takes a second to import, and is not needed
    assert bokeh and bokeh.origin
    bokeh_folder = Path(bokeh.origin).parent / "server/static/js"
    files = [bokeh_folder / script for script in BOKEH_SCRIPTS]
    files.append(WEB / "plots.js")
    files.append(WEB / f"{name}.js")
    return [file.read_text("utf-8") for file in files]


def _policy_hash(script: str) -> str:
    """Return the word by which a content security policy allows exactly this script."""
    digest = hashlib.sha256(script.encode()).digest()
    encoded = base64.b64encode(digest).decode()
    return f"'sha256-{encoded}'"


def compact(data: Any) -> str:
    """Return JSON without spaces. The data must hold no NaN or infinity; see `numbers`."""
    return json.dumps(data, separators=(",", ":"), allow_nan=False)


def numbers(values: Any) -> list[float | None]:
    """Return the values to four significant digits, with None for any that is not finite."""
    rounded: list[float | None] = []
    for value in np.asarray(values, float).tolist():
        if math.isfinite(value):
            rounded.append(to_digits(value, 4))
        else:
            rounded.append(None)
    return rounded


def network(timeline: Timeline) -> dict[str, Any] | None:
    """Return the nodes, places and directed links for a page's map, or None if it is too large to draw."""
    if len(timeline.scenario.links) > MOST_MAPPED_LINKS:
        return None
    graph = timeline.graph
    places = normalised(node_places(timeline.scenario))
    points = np.array([places[node] for node in graph.nodes])
    x, y = points.T
    return {
        "nodes": graph.nodes,
        "x": numbers(x),
        "y": numbers(y),
        "tail": graph.tail.tolist(),
        "head": graph.head.tolist(),
    }
