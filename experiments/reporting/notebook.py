"""Results in a notebook: the tables and figures that compare its runs. Notebooks may run no scripts."""

import base64
import html

import pandas as pd

from ..results.reading import StoredResults
from . import figures, tables
from .style import render, styled
from .view import View, finished


def summary(results: StoredResults) -> str:
    parts = [f"<h4>{html.escape(results.scenario.name)}</h4>"]
    done = finished([View(results, row) for row in results.runs.itertuples()])
    if not done:
        return f"{parts[0]}<p>No run has finished.</p>"
    for table in tables.comparisons(results):
        frame = pd.DataFrame(table.rows, columns=[heading.lstrip("<") for heading in table.headings])
        parts += [
            f"<p>{html.escape(table.title)}</p>",
            frame.to_html(index=False, classes="mathjax_ignore tex2jax_ignore"),
        ]
    with styled():
        for name, figure in figures.of_sweep(done):
            picture = base64.b64encode(render(figure, "png")).decode()
            parts.append(f'<img alt="{name}" width="850" src="data:image/png;base64,{picture}">')
    return "\n".join(parts)
