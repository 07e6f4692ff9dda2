"""Tables that are worked out from the stored ones: shares by rule, and slowdowns by size."""

import numpy as np
import pandas as pd

KEYS = ["run", "rule", "alpha"]
SIZE_CLASSES = {"up to 100 kB": 1e5, "100 kB to 1 MB": 1e6, "1 to 10 MB": 1e7, "over 10 MB": np.inf}
QUANTILES = {"median": 0.5, "p95": 0.95, "p99": 0.99}


def groups(flows: pd.DataFrame) -> pd.DataFrame:
    """A row for each phase and rule. Delay and loss are means over the group's traffic."""
    rates, figures = ["achieved_mbps", "optimal_mbps"], ["delay_ms", "loss"]
    flows = flows.reindex(columns=[*KEYS, "phase", "flow_rule", *rates, *figures])
    sent = flows["achieved_mbps"] / (1 - flows["loss"])
    flows = flows.assign(
        flows=1, delay_ms=flows["delay_ms"] * flows["achieved_mbps"], loss=flows["loss"] * sent, sent=sent
    )
    table = flows.groupby([*KEYS, "phase", "flow_rule"], sort=False).sum(min_count=1)
    shares = table[rates] / table[rates].groupby(["run", "phase"]).transform("sum")
    table = table.assign(share=shares["achieved_mbps"], optimal_share=shares["optimal_mbps"])
    table = table.assign(
        delay_ms=table["delay_ms"] / table["achieved_mbps"], loss=table["loss"] / table["sent"]
    )
    return table[["flows", *rates, "share", "optimal_share", *figures]].reset_index()


def slowdowns(transfers: pd.DataFrame, runs: pd.DataFrame) -> pd.DataFrame:
    """A row for each run, rule and class of size. An unfinished transfer counts with its age at the end."""
    figures = [prefix + name for prefix in ("", "ideal_") for name in ("mean", *QUANTILES)]
    columns, rows = [*KEYS, "flow_rule", "size", "transfers", "unfinished", *figures], []
    for keys, own in transfers.groupby([*KEYS, "flow_rule"], sort=False) if len(transfers) else ():
        age = (runs.set_index("run")["duration"][keys[0]] - own["start"]) / own["alone_seconds"]
        both = own["slowdown"].fillna(age.clip(lower=1)), own["ideal_seconds"] / own["alone_seconds"]
        size = pd.cut(own["bytes"], [0, *SIZE_CLASSES.values()], labels=list(SIZE_CLASSES))
        for name, chosen in ("all", size.notna()), *((name, size == name) for name in SIZE_CLASSES):
            if chosen.any():
                values = (
                    (one[chosen].mean(), *one[chosen].quantile(list(QUANTILES.values()))) for one in both
                )
                counts = chosen.sum(), own["seconds"][chosen].isna().sum()
                rows.append([*keys, name, *counts, *(value for part in values for value in part)])
    return pd.DataFrame(rows, columns=columns)
