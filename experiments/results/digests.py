"""The `groups` and `summary` tables, which are worked out from the stored ones when a folder is read."""

import pandas as pd

from .columns import RUN_KEYS

RATES = ["achieved_mbps", "optimal_mbps"]
GROUP_KEYS = [*RUN_KEYS, "phase", "flow_rule"]
GROUP_COLUMNS = ["flows", *RATES, "share", "optimal_share", "delay_ms", "loss"]

REPEAT_KEYS = ["rule", "alpha", "parameters", "title"]  # runs that agree in these are repeats of each other
SUMMARISED = (
    "worst_error",
    "mean_error",
    "throughput_mbps",
    "utility_gap",
    "evenness",
    "settle_rounds",
    "delay_ms",
    "capacity_used",
    "tracking_error",
)
CONFIDENCE_QUANTILE = 0.975  # the upper end of a two-sided 95% interval


def groups(flows: pd.DataFrame) -> pd.DataFrame:
    """Return a row for the flows of each rule in each phase. Delay and loss are means over their traffic."""
    flows = flows.reindex(columns=[*GROUP_KEYS, *RATES, "delay_ms", "loss"])
    sent_mbps = flows["achieved_mbps"] / (1 - flows["loss"])
    flows = flows.assign(
        flows=1,
        sent_mbps=sent_mbps,
        lost_mbps=flows["loss"] * sent_mbps,
        weighted_delay=flows["delay_ms"] * flows["achieved_mbps"],
    )
    sums = flows.groupby(GROUP_KEYS, sort=False).sum(min_count=1)
    phase_totals = sums[RATES].groupby(["run", "phase"]).transform("sum")
    shares = sums[RATES] / phase_totals
    table = sums.assign(
        share=shares["achieved_mbps"],
        optimal_share=shares["optimal_mbps"],
        delay_ms=sums["weighted_delay"] / sums["achieved_mbps"],
        loss=sums["lost_mbps"] / sums["sent_mbps"],
    )
    return table[GROUP_COLUMNS].reset_index()


def summary(runs: pd.DataFrame) -> pd.DataFrame:
    """Return means and confidence intervals over repeats. A figure that some repeat lacks has neither."""
    from scipy.special import stdtrit

    finished = runs[runs["status"] != "failed"]
    finished = finished.astype({"settle_rounds": float})
    lacking = [name for name in SUMMARISED if name not in finished]  # in a folder of an older release
    finished = finished.reindex(columns=[*finished.columns, *lacking])
    repeats = finished.groupby(REPEAT_KEYS, sort=False)
    table = repeats.size().to_frame("runs")
    students_t = stdtrit(table["runs"] - 1, CONFIDENCE_QUANTILE)
    for name in SUMMARISED:
        values = repeats[name]
        in_every_repeat = values.count() == table["runs"]
        half_width = values.sem() * students_t
        table[name] = values.mean().where(in_every_repeat)
        table[f"{name}_ci"] = half_width.where(in_every_repeat)
    table = table.reset_index()
    table["title"] = table.pop("title")  # it goes last, so that older columns keep their places
    return table
