"""The angles at which a scan takes its photographs."""

from dataclasses import dataclass

from acquisition.errors import InputError

MIN_VIEWS, MAX_VIEWS = 3, 360  # pairs of photographs; the most leaves each pair one degree
MIN_PAIR_ANGLE_DEG = 0.5  # within a pair, and from one pair to the next, so that no two photographs coincide


@dataclass(frozen=True)
class Plan:
    """Pairs of photographs, spread evenly over one turn."""

    views: int = 12
    pair_angle_deg: float = 5.0

    def __post_init__(self) -> None:
        if not MIN_VIEWS <= self.views <= MAX_VIEWS:
            cause = "Too few views" if self.views < MIN_VIEWS else "Too many views"
            raise InputError(f"{cause}: --views counts pairs, from {MIN_VIEWS} to {MAX_VIEWS}. Twelve suit a fruit.")
        if not MIN_PAIR_ANGLE_DEG <= self.pair_angle_deg <= 360 / self.views - MIN_PAIR_ANGLE_DEG:
            raise InputError(
                f"--pair-angle must be from {MIN_PAIR_ANGLE_DEG:g} to {360 / self.views - MIN_PAIR_ANGLE_DEG:.3g} "
                f"degrees, so that each of the {self.views} pairs ends before the next begins."
            )

    @property
    def angles_deg(self) -> list[float]:
        return [360 * view / self.views + within for view in range(self.views) for within in (0, self.pair_angle_deg)]
