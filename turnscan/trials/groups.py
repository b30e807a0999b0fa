"""A trait within groups of fruit, and the share of its variance that lies between them."""

from collections.abc import Sequence

import numpy as np


def unwrapped_deg(angles_deg: np.ndarray) -> np.ndarray:
    """About their circular mean, so that 359 and 1 degrees are 2 apart."""
    middle = np.angle(np.exp(1j * np.radians(angles_deg)).sum(), deg=True) % 360
    return middle + (angles_deg - middle + 180) % 360 - 180


def describe(numbers: Sequence[float], *, circular: bool = False) -> dict[str, float | None]:
    """`count`, `mean`, `sd`, `min` and `max`. The deviation is a sample's, and needs two."""
    if not numbers:
        return {"count": 0, **dict.fromkeys(("mean", "sd", "min", "max"))}
    values = unwrapped_deg(np.array(numbers, float)) if circular else np.array(numbers, float)
    sd = float(values.std(ddof=1)) if len(values) > 1 else None
    low, mean, high = (float(each % 360 if circular else each) for each in (values.min(), values.mean(), values.max()))
    return {"count": len(values), "mean": mean, "sd": sd, "min": low, "max": high}


def variance_between(groups: Sequence[Sequence[float]], *, circular: bool = False) -> dict[str, float | None]:
    """A one-way analysis of variance: the `count` of fruit and of `groups`, and two shares.

    `between_share` is of the sum of squares (eta squared), to which chance alone adds. `repeatability` is the groups'
    variance component over the sum of both components (the intraclass correlation), to which it does not.
    Both are None without two groups, a group of two, and some variance.
    """
    sizes = np.array([len(group) for group in groups if group])
    count, found = int(sizes.sum()), len(sizes)
    counts: dict[str, float | None] = {"count": count, "groups": found, "between_share": None, "repeatability": None}
    values = np.array([value for group in groups for value in group], float)
    if not 1 < found < count or np.ptp(values) == 0:
        return counts
    values = unwrapped_deg(values) if circular else values
    means = np.add.reduceat(values, sizes.cumsum() - sizes) / sizes
    between, total = sizes @ (means - values.mean()) ** 2, count * values.var()
    within_square = (total - between) / (count - found)
    usual_size = (count - sizes @ sizes / count) / (found - 1)
    component = max(between / (found - 1) - within_square, 0) / usual_size
    shares = {"between_share": between / total, "repeatability": component / (component + within_square)}
    return counts | {name: float(share) for name, share in shares.items()}
