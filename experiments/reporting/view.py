"""One run of a results folder, as the report's figures and tables want it."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from fairwire.topologies.units import format_alpha

from ..planning.job import method_name
from ..results.reading import StoredResults


@dataclass
class View:
    results: StoredResults
    row: Any  # of the runs table
    prefix: str = ""  # the folder, where several are compared

    @property
    def method(self) -> str:
        return self.prefix + method_name(self.row.title, self.row.parameters)

    @property
    def label(self) -> str:
        return f"{self.method}, α = {format_alpha(self.row.alpha)}"

    def title(self, rule: str) -> str:
        """Of one of the rules in this run."""
        return self.results.title(self.row.run, rule)

    def titled(self, table: pd.DataFrame) -> pd.DataFrame:
        """Some rows of this run, with each `flow_rule` as figures call it."""
        return table.assign(flow_rule=table["flow_rule"].map(self.title))

    @cached_property
    def phases(self) -> pd.DataFrame:
        return self._own(self.results.phases)

    @cached_property
    def flows(self) -> pd.DataFrame:
        return self._own(self.results.flows)

    @cached_property
    def shown_phase(self) -> int:
        """The one that still pictures show: the last that was judged."""
        judged = self.phases[self.phases["judged"]]
        return int(judged["phase"].max()) if len(judged) else 0

    @property
    def shown_flows(self) -> pd.DataFrame:
        return self.flows[self.flows["phase"] == self.shown_phase]

    @cached_property
    def shown_links(self) -> pd.DataFrame:
        links = self._own(self.results.links)
        links = links[links["phase"] == self.shown_phase]
        return links if "shadow_price" in links else links.assign(shadow_price=np.nan)

    def series(self, quantity: str) -> pd.DataFrame:
        return self.results.series(self.row.run, quantity)

    def paths(self, flows: list[str]) -> list[list[dict[str, Any]]]:
        """Each of these flows' paths in the phase that is shown, as its links and what it carried."""
        timeline, stored = self.results.timeline, self._own(self.results.paths)
        stored = stored[(stored["phase"] == self.shown_phase) & stored["flow"].isin(flows)]
        found: dict[str, list[dict[str, Any]]] = {name: [] for name in flows}
        for row in stored.itertuples():
            links = [timeline.graph.index.get(hop) for hop in pairwise(row.path.split(" → "))]
            found[row.flow].append(
                {"links": links * (None not in links), "mbps": float(f"{row.achieved_mbps:.4g}")}
            )
        for j, flow in enumerate(timeline.flows) if stored.empty else ():  # older results list no paths
            if flow.name in found:
                found[flow.name].append({"links": timeline.links_of(timeline.phases[self.shown_phase], j)})
        return list(found.values())

    def worst_errors(self) -> pd.Series:
        """Of a chosen rate, over time."""
        chosen = self.series("chosen_mbps")
        optimal = self.optima(chosen)
        return (chosen / np.where(optimal > 0, optimal, np.nan) - 1).abs().max(axis=1)

    def optima(self, like: pd.DataFrame) -> np.ndarray:
        """Each flow's optimum, in the shape of a series."""
        table = self.flows.pivot(index="phase", columns="flow", values="optimal_mbps")
        return self._over_time(table.reindex(columns=like.columns), like)

    def optimal_prices(self, like: pd.DataFrame, links: list[int]) -> np.ndarray:
        """Some links' optimal prices, in the shape of a series."""
        table = self._own(self.results.links).pivot(index="phase", columns="link", values="optimal_price")
        return self._over_time(table.reindex(columns=links), like)

    def _over_time(self, by_phase: pd.DataFrame, like: pd.DataFrame) -> np.ndarray:
        rows = self.phases["start"].searchsorted(like.index, "right") - 1
        return by_phase.reindex(index=self.phases["phase"]).to_numpy(float)[rows]

    def _own(self, table: pd.DataFrame) -> pd.DataFrame:
        return table[table["run"] == self.row.run]


def finished(views: list[View]) -> list[View]:
    return [view for view in views if view.row.status != "failed"]


def distinct(views: list[View]) -> list[View]:
    """The first repeat of each."""
    first: dict[str, View] = {}
    for view in views:
        first.setdefault(view.label, view)
    return list(first.values())


def spread(views: list[View], most: int) -> list[View]:
    return views if len(views) <= most else [views[k * (len(views) - 1) // (most - 1)] for k in range(most)]
