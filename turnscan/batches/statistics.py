"""A batch's measurements, summed up over the fruit that can be trusted."""

from collections.abc import Mapping

import numpy as np

from turnscan.batches.stored import Report, is_doubtful
from turnscan.report.tables import QUANTITIES


def statistics(reports: Mapping[str, Report]) -> dict[str, dict[str, float | None]]:
    """By entry of report.json, if it is a number: `count`, `mean`, `sd`, `min` and `max`.

    Doubtful fruit are left out, and those with no scale count only in what has no unit of length.
    """
    trusted, found = [report for report in reports.values() if not is_doubtful(report)], {}
    for key, (_, unit, _) in QUANTITIES.items():
        values = [report.get(key) for report in trusted if report["metric"] or "mm" not in unit]
        if numbers := [value for value in values if isinstance(value, int | float)]:
            found[key] = _describe(np.array(numbers, float), circular=key.endswith("_deg"))
    return found


def _describe(values: np.ndarray, *, circular: bool) -> dict[str, float | None]:
    if circular:  # 359 and 1 degrees are 2 apart
        middle = np.angle(np.exp(1j * np.radians(values)).sum(), deg=True) % 360
        values = middle + (values - middle + 180) % 360 - 180
    sd = float(values.std(ddof=1)) if len(values) > 1 else None
    low, mean, high = (
        float(value % 360 if circular else value) for value in (values.min(), values.mean(), values.max())
    )
    return {"count": len(values), "mean": mean, "sd": sd, "min": low, "max": high}
