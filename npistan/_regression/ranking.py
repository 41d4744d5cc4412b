"""Which effects hold up across methods: the two rankings of Müller et al."""

from collections.abc import Collection

import numpy as np
import pandas as pd
from scipy.special import stdtr

Z95 = 1.96
MAX_COUNT, MAX_RISK = 4, 0.15


def rank(
    estimate: pd.DataFrame, se: pd.DataFrame, df: int, any_sign: Collection[str]
) -> pd.DataFrame:
    """Score effects (rows) over methods (columns), lowest risk first.

    Only effects that reduce R, or are in ``any_sign``, and lie within the cut-off get a rank.
    """
    median = estimate.median(axis=1)
    agreeing = estimate.mul(np.sign(median), axis=0)
    table = pd.DataFrame(
        {
            "n_methods": estimate.count(axis=1),
            "median_estimate": median,
            "sign_disagreements": (agreeing < 0).sum(axis=1),
            "intervals_covering_zero": (estimate.abs() < Z95 * se).sum(axis=1),
        }
    )
    table["count_score"] = table["sign_disagreements"] + table["intervals_covering_zero"]
    table["false_positive_risk"] = stdtr(df, -agreeing / se).mean(axis=1)
    listed = table[(median < 0) | table.index.isin(any_sign)]
    by_count = listed[listed["count_score"] <= MAX_COUNT].sort_values(
        ["count_score", "sign_disagreements", "median_estimate"]
    )
    by_risk = listed[listed["false_positive_risk"] <= MAX_RISK].sort_values(
        "false_positive_risk", kind="stable"
    )
    for name, order in (("count_rank", by_count), ("risk_rank", by_risk)):
        table[name] = pd.Series(range(1, len(order) + 1), order.index, dtype="Int64")
    return table.sort_values("false_positive_risk", kind="stable")
