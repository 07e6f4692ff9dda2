"""What the report's scripts draw. The runs share a fixed number of values, so the page stays small."""

from typing import Any

import numpy as np
import pandas as pd

from fairwire.topologies.units import format_alpha

from ..results.reading import TCP_SERIES
from ..results.rows import jain
from .browser import numbers
from .view import View

VALUES = 800_000  # at about 7 bytes each
FLOW_ROW, LINK_ROW = 30, 12  # what a row takes, in values
LEAST_BINS = 40
FLOW_COLUMNS = (
    *("optimal_mbps", "achieved_mbps", "error", "goodput_mbps", "wire_mbps", "loss"),
    *("delay_ms", "delay_p50_ms", "delay_p99_ms", "rtt_ms", "retransmits"),
)
LINK_COLUMNS = ("capacity_mbps", "load", "shadow_price", "optimal_price", "queue_ms", "loss")
PHASE_COLUMNS = ("phase", "start", "worst_error", "near_seconds", "settle_seconds", "loss")
MOST_PHASES, NAME_LENGTH = 50, 60
MS_DECIMALS = 3  # below that, a simulated queue is only rounding error


def overview(view: View) -> dict[str, Any]:
    """A run's point in the plots that compare runs."""
    flows = view.shown_flows.reindex(columns=FLOW_COLUMNS)
    got, best = (flows[column].to_numpy(float) for column in ("achieved_mbps", "optimal_mbps"))
    felt = flows[got > 0.01 * got.mean()] if len(got) else flows  # a starved flow's few packets say little
    delays = felt["delay_p50_ms"].fillna(felt["delay_ms"]).max(), felt["delay_p99_ms"].max()
    keys = ("throughput", "evenness", "optimal_throughput", "optimal_evenness", "delay", "delay_p99")
    figures = numbers([got.sum(), jain(got), best.sum(), jain(best), *np.round(delays, MS_DECIMALS)])
    slowdowns = view.results.slowdowns[view.results.slowdowns["run"] == view.row.run]
    return {
        "label": view.label,
        "method": view.method,
        "alpha": format_alpha(view.row.alpha),
        "order": min(view.row.alpha, 1e9),
        "curve": view.prefix + str(getattr(view.row, "routing", "")),
        **dict(zip(keys, figures, strict=True)),
        "slowdowns": _columns(
            view.titled(slowdowns), ("median", "p95", "p99", "ideal_p99"), ("size", "flow_rule")
        ),
    }


def details(view: View, values: int) -> dict[str, Any]:
    """Its flows and links as tables and over time, in about so many values. The furthest off come first."""
    flows = view.shown_flows.reindex(columns=["flow", "flow_rule", "bottleneck", *FLOW_COLUMNS])
    flows = flows.loc[flows["error"].abs().fillna(0).nlargest(values // 3 // FLOW_ROW).index]
    links = view.shown_links.nlargest(values // 6 // LINK_ROW, "load")
    listed, phases = flows.sort_index(), view.phases.head(MOST_PHASES)
    number = {" → ".join(ends): i for i, ends in enumerate(view.results.timeline.graph.ends)}
    return {
        "phase": view.shown_phase,
        "flow_count": len(view.shown_flows),
        "scaled": bool(view.row.scale * view.row.dilation != 1),
        "flows": _columns(view.titled(listed), FLOW_COLUMNS, ("flow", "flow_rule", "bottleneck"))
        | {
            "link": [number.get(name) for name in listed["bottleneck"]],
            "paths": view.paths(list(listed["flow"])),
        },
        "links": _columns(links, LINK_COLUMNS, ("from", "to")) | {"link": links["link"].tolist()},
        "phases": _columns(phases, PHASE_COLUMNS, ("change",)),
        **_over_time(view, list(flows["flow"]), links["link"].tolist(), values // 2),
    }


def _over_time(view: View, flows: list[str], links: list[int], values: int) -> dict[str, Any]:
    achieved, stored = view.series("achieved_mbps"), view.results.quantities(view.row.run)
    by_flow = {"achieved": achieved} | {name: view.series(name) for name in TCP_SERIES if name in stored}
    by_flow["optimal"] = pd.DataFrame(view.optima(achieved), achieved.index, achieved.columns)
    price = "shadow_price" if view.shown_links["shadow_price"].notna().any() else "price"
    by_link = {
        "price": view.series(price),
        "load": view.series("load"),
        "queue": view.series("queue_ms").round(MS_DECIMALS),
    }
    if len(view.phases) > 1:  # those that stopped before the phase that is shown
        flows += achieved.columns.difference(view.shown_flows["flow"]).tolist()
    wanted = len(flows) * len(by_flow) + len(links) * len(by_link)
    bins = np.arange(len(achieved)) // -(-len(achieved) // max(values // max(wanted, 1), LEAST_BINS))
    kept = min(values / (bins[-1] + 1) / max(wanted, 1), 1)

    def lines(table: pd.DataFrame, columns: list[int]) -> list[list[float | None]]:
        return list(map(numbers, table.iloc[:, columns].groupby(bins).mean().to_numpy().T))

    places = sorted(achieved.columns.get_indexer_for(flows[: max(int(len(flows) * kept), 1)]).tolist())
    links = links[: max(int(len(links) * kept), 1)]
    return {
        "time": numbers(achieved.index.to_series().groupby(bins).mean()),
        "errors": numbers(view.worst_errors().groupby(bins).mean()),
        "by_flow": {"name": [name[:NAME_LENGTH] for name in achieved.columns[places]]}
        | {name: lines(table, places) for name, table in by_flow.items()},
        "by_link": {name: lines(table, links) for name, table in by_link.items()},
        "true_prices": price == "shadow_price",
    }


def _columns(table: pd.DataFrame, figures: tuple[str, ...], text: tuple[str, ...]) -> dict[str, list[Any]]:
    table = table.round({key: MS_DECIMALS for key in figures if key.endswith("_ms")})
    return {key: numbers(table[key]) for key in figures} | {
        key: [cell[:NAME_LENGTH] for cell in table[key]] for key in text
    }
