"""A PCA monitor with Hotelling's T² and the squared prediction error, as a yardstick for the `signal` unit.

Each tag is its median of five rows, less its median over the last day. Exact zeros and gaps take the last
value. The first third of the record, without its labelled events, trains it, with components for 90% of the
variance. Each limit is the 99.9th percentile there. An alert needs three rows in a row over a limit, and ends
after an hour without that.
"""

from collections.abc import Sequence
from datetime import datetime, timedelta

import numpy as np
import polars as pl

TRAINING = 1 / 3


def alerts(
    wide: pl.DataFrame, events: Sequence[tuple[datetime, datetime]] = ()
) -> list[tuple[datetime, datetime]]:
    """When each alert fired and ended. `wide` has `time`, and a column for each tag."""
    filled = wide.with_columns(
        pl.exclude("time").replace(0, None).forward_fill().backward_fill().fill_null(0)
    )
    tags = pl.exclude("time")
    table = filled.select(
        tags.rolling_median(5, min_samples=1) - tags.rolling_median_by("time", "1d")
    ).to_numpy()
    training = np.arange(len(table)) < TRAINING * len(table)
    for start, end in events:
        training &= ~wide["time"].is_between(start, end).to_numpy()
    table = table[:, table[training].std(axis=0) > 0]
    table = (table - table[training].mean(axis=0)) / table[training].std(axis=0)
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(table[training].T)))
    kept = np.cumsum(variances) > 0.1 * variances.sum()
    scores = table @ axes
    statistics = [(scores[:, kept] ** 2 / variances[kept]).sum(axis=1), (scores[:, ~kept] ** 2).sum(axis=1)]
    over = np.any([x > np.quantile(x[training], 0.999) for x in statistics], axis=0)
    found: list[tuple[datetime, datetime]] = []
    for time in wide["time"].filter(np.convolve(over, np.ones(3))[: len(over)] == 3):
        start = found.pop()[0] if found and time <= found[-1][1] else time
        found.append((start, time + timedelta(hours=1)))
    return found
