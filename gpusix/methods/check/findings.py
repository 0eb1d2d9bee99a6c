"""What a check reports, and its two tables."""

from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

COLUMNS = ["kind", "components", "message", "remedy"]
NO_REMEDY = "None is certain. Find out which of these causes it is."
_BY_KIND = {"reversed": "Read with --reverse.", "gap": ""}


class Finding(NamedTuple):
    """One fault. If it is one of single traces, `traces` has a row for each."""

    kind: str
    components: str
    message: str
    remedy: str
    traces: pd.DataFrame | None = None


def summary_table(findings: Sequence[Finding]) -> pd.DataFrame:
    """A row for each finding."""
    return pd.DataFrame([finding[: len(COLUMNS)] for finding in findings], columns=COLUMNS)


def trace_table(findings: Sequence[Finding]) -> pd.DataFrame:
    """A row for each faulty trace, and one without a place for each finding about all the data."""
    parts = []
    for finding in findings:
        if finding.traces is None:
            parts.append(summary_table([finding]))
        else:
            whole = {name: "Int64" for name, t in finding.traces.dtypes.items() if t.kind in "iu"}
            remedy = _BY_KIND.get(finding.kind, "Read with --kill.")
            parts.append(finding.traces.astype(whole).assign(kind=finding.kind, remedy=remedy))
    table = pd.concat(parts, ignore_index=True) if parts else summary_table([])
    return table.reindex(columns=list(dict.fromkeys([*COLUMNS, "shot", "receiver", *table])))
