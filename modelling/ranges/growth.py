"""Regions on a grid that grow while a polynomial fits them (Jain et al., section 13.8.2)."""

import numpy as np
from scipy import ndimage

from modelling.ranges.polynomials import Polynomial, fit_polynomial

REACH = 2.5  # a node joins a region if it is within this many tolerances of its surface

Window = tuple[slice, ...]


class Growth:
    """The regions so far, on (rows, columns, 3) points whose z is NaN where there is none."""

    def __init__(self, points_mm: np.ndarray, tolerance_mm: float) -> None:
        self.points_mm, self.tolerance_mm = points_mm, tolerance_mm
        self.labels = np.zeros(points_mm.shape[:2], int)
        self.free = np.isfinite(points_mm[..., 2])
        self.tried = np.zeros_like(self.free)
        self.fewest = max(30, self.free.sum() // 4000)
        self.surfaces: dict[int, Polynomial] = {}

    def grow(self, seed: tuple[int, int]) -> None:
        """Steps 7 to 10: add the neighbours that are near the surface, refit, and keep them if the fit stays good."""
        if self.tried[seed] or not self.free[seed]:
            return
        window = _about(seed, 2)
        region = self.free[window].copy()
        self.tried[window] = True
        surface = self._fit(self.points_mm[window][region], growing=True)
        if region.sum() < 16 or surface.rms_mm > self.tolerance_mm:
            return
        for _ in range(40):
            size = int(region.sum())
            wider = _widened(_around(region, window), 4 + int(0.4 * np.sqrt(size)))
            larger = self._connected(surface, wider, seed)
            if larger.sum() < 16:
                break
            refitted = self._fit(self.points_mm[wider][larger], growing=True)
            if refitted.rms_mm > self.tolerance_mm:
                break
            surface, region, window = refitted, larger, wider
            if region.sum() <= 1.005 * size:
                break
        self.tried[window] |= region
        if region.sum() >= self.fewest:
            label = len(self.surfaces) + 1
            self.surfaces[label], self.labels[window][region], self.free[window][region] = surface, label, False

    def _connected(self, surface: Polynomial, window: Window, seed: tuple[int, int]) -> np.ndarray:
        """The free nodes near the surface that connect to the seed, less strips where it cuts other surfaces."""
        near = self.free[window] & (self._misfit(surface, window) < REACH * self.tolerance_mm)
        parts = ndimage.label(_grown(~_grown(~near)))[0]
        own = parts[_about((seed[0] - window[0].start, seed[1] - window[1].start), 1)].max()
        return (parts == own) & (own > 0)

    def settle_borders(self) -> None:
        """Give each node to the surface nearby that fits it best.

        The book never reassigns a node, which leaves the strip along each crease to the region that grew first.
        """
        least, labels = np.full(self.labels.shape, REACH * self.tolerance_mm), np.zeros_like(self.labels)
        for label, box in self._boxes():
            window = _widened(box, 6)
            own = self.labels[window] == label
            misfit = self._misfit(self.surfaces[label], window)
            near = misfit < REACH * self.tolerance_mm
            reached = own
            for _ in range(6):
                reached = _grown(reached) & near
            averaged = ndimage.uniform_filter(np.where(near, misfit, 0), 3) / np.maximum(
                ndimage.uniform_filter(near * 1.0, 3), 0.1
            )
            misfit = (misfit + 2 * averaged) / 3 * np.where(own, 0.9, 1)
            wins = reached & (misfit < least[window])
            least[window][wins], labels[window][wins] = misfit[wins], label
        self.labels = labels
        for label, box in self._boxes():
            own = self.labels[box] == label
            if own.sum() < self.fewest / 2:
                self.labels[box][own] = 0
            else:
                self.surfaces[label] = self._fit(self.points_mm[box][own])

    def merge(self) -> None:
        """Join neighbours that one polynomial fits about as well as two."""
        members = {label: self.points_mm[box][self.labels[box] == label] for label, box in self._boxes()}
        pairs = np.vstack([np.c_[side[1:].ravel(), side[:-1].ravel()] for side in (self.labels, self.labels.T)])
        pairs = np.unique(np.sort(pairs[(pairs.min(axis=1) > 0) & (pairs[:, 0] != pairs[:, 1])]), axis=0)
        owner = np.arange(len(self.surfaces) + 1)
        for pair in pairs:
            first, second = owner[pair]
            if first == second:
                continue
            parts = [members[label][:: len(members[label]) // 400 + 1] for label in (first, second)]
            joint = self._fit(np.vstack(parts))
            if joint.rms_mm < min(
                self.tolerance_mm, 1.15 * max(self.surfaces[label].rms_mm for label in (first, second))
            ):
                members[first] = np.vstack([members[first], members.pop(second)])
                self.surfaces[first], owner[owner == second] = self._fit(members[first]), first
        self.labels = owner[self.labels]

    def by_size(self) -> tuple[np.ndarray, list[Polynomial]]:
        sizes = np.bincount(self.labels.ravel())
        order = [label for label in np.argsort(-sizes, kind="stable") if label and sizes[label]]
        renumbered = np.zeros(len(sizes), int)
        renumbered[order] = np.arange(1, len(order) + 1)
        return renumbered[self.labels], [self.surfaces[label] for label in order]

    def _boxes(self) -> list[tuple[int, Window]]:
        return [(label, box) for label, box in enumerate(ndimage.find_objects(self.labels), 1) if box]

    def _fit(self, points_mm: np.ndarray, *, growing: bool = False) -> Polynomial:
        """A young region's bend is lost in the noise, yet as a plane it could not grow: it is at least quadratic."""
        young = growing and len(points_mm) < 150
        return fit_polynomial(points_mm, negligible_mm=self.tolerance_mm / 20, least_order=2 if young else 1)

    def _misfit(self, surface: Polynomial, window: Window) -> np.ndarray:
        points = self.points_mm[window]
        return np.abs(surface.on(points[0, :, 0], points[:, 0, 1]) - points[..., 2])


def _about(node: tuple[int, int], by: int) -> Window:
    return _widened(tuple(slice(at, at + 1) for at in node), by)


def _widened(window: Window, by: int) -> Window:
    return tuple(slice(max(side.start - by, 0), side.stop + by) for side in window)


def _around(region: np.ndarray, window: Window) -> Window:
    """The box, in the whole grid, of a region that is given within a window."""
    spans = (np.flatnonzero(region.any(axis=axis)) for axis in (1, 0))
    return tuple(
        slice(side.start + span[0], side.start + span[-1] + 1) for side, span in zip(window, spans, strict=True)
    )


def _grown(mask: np.ndarray) -> np.ndarray:
    """Dilated by a 3 x 3 square, several times faster than by scipy's general routine."""
    for _ in range(2):
        wider = mask.copy()
        wider[1:] |= mask[:-1]
        wider[:-1] |= mask[1:]
        mask = wider.T
    return mask
