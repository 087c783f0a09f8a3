"""An audit's report: its own sections, and then those of a comparison if there was a replay."""

from typing import Any

import pandas as pd

from reports.audit.charts import audit_charts
from reports.audit.summary import HEALTHY, Audit
from reports.page.render import render_report

_OF_ANY_AUDIT = [
    "Each value is held until the next. What happened between two samples is not seen, so a slow "
    "log understates travel and hides quick cycles.",
    "A finding gives the likeliest cause, and says where the record cannot tell. No finding is no "
    "proof of health: a changing load can hide a sticking valve.",
    "Long signals are thinned for drawing. Their peaks are kept. The scores come from every value.",
]
_OF_A_REPLAY = [
    "The load is whatever the model needs in order to repeat the record, so it also holds the "
    "model's errors and any faults of the equipment. The sampled models cover only errors in gain, "
    "lag and dead time.",
    "Each controller ran with the case's settings, and others can change the order.",
]


def render_audit(run: dict[str, Any], audit: Audit, tables: dict[str, pd.DataFrame]) -> str:
    return render_report(
        run,
        [audit.replay] if audit.replay else [],
        "audit.html",
        audit_charts(audit, tables),
        audit=audit,
        healthy=HEALTHY,
        title="Audit",
        limits=_OF_ANY_AUDIT + (_OF_A_REPLAY if audit.replay else []),
    )
