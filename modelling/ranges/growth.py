"""Regions on a grid that grow while a polynomial fits them (Jain et al., section 13.8.2)."""

import numpy as np
from scipy import ndimage

from modelling.ranges.polynomials import Polynomial, fit_polynomial

REACH = 2.5  # a node joins a region if it is within this many tolerances of its surface
FEWEST_NODES, LEAST_REGION_RATIO = 30, 4000  # a region has so many nodes, and one in so many of the view's

# Growing.
SEED_RADIUS, FEWEST_SEED_NODES = 2, 16  # nodes: a seed is 5 x 5, and needs more than a quartic's 15 terms
MOST_ROUNDS = 40
STEP_NODES, STEP_SIDES = 4, 0.4  # a round reaches this far, plus this share of the region's side
LEAST_GAIN = 1.005  # times the nodes: growth ends with a round that gains less
SMALL_NODES = 150  # a smaller region's bend is lost in the noise, yet as a plane it could not grow
NEGLIGIBLE_RATIO = 20  # a residual so many times below the tolerance needs no higher order

# Reassigning and merging.
BORDER_NODES = 6  # how far a border may move
NEIGHBOURS_WEIGHT = 2  # times a node's own residual, so that noise does not fray a border
OWN_DISCOUNT = 0.9  # on the residual from a node's present surface, so that a tie moves no border
MERGE_POINTS = 400  # of each region, so that both count alike
MERGE_RATIO = 1.15  # times the larger RMS residual of two regions, at most, is that of their joint fit

Window = tuple[slice, ...]


class Growth:
    """The regions so far, on (rows, columns, 3) points whose z is NaN where there is none."""

    def __init__(self, points_mm: np.ndarray, tolerance_mm: float) -> None:
        self.points_mm, self.tolerance_mm = points_mm, tolerance_mm
        self.labels = np.zeros(points_mm.shape[:2], int)
        self.free = np.isfinite(points_mm[..., 2])
        self.tried = np.zeros_like(self.free)
        self.fewest = max(FEWEST_NODES, self.free.sum() // LEAST_REGION_RATIO)
        self.surfaces: dict[int, Polynomial] = {}

    def grow(self, seed: tuple[int, int]) -> None:
        """Steps 7 to 10: add the neighbours that are near the surface, refit, and keep them if the fit stays good."""
        if self.tried[seed] or not self.free[seed]:
            return
        window = _window_at(seed, SEED_RADIUS)
        region = self.free[window].copy()
        self.tried[window] = True
        surface = self._fit(self.points_mm[window][region], growing=True)
        if region.sum() < FEWEST_SEED_NODES or surface.rms_mm > self.tolerance_mm:
            return
        for _ in range(MOST_ROUNDS):
            size = int(region.sum())
            wider = _widened(_bounding_box(region, window), STEP_NODES + int(STEP_SIDES * np.sqrt(size)))
            larger = self._connected(surface, wider, seed)
            if larger.sum() < FEWEST_SEED_NODES:
                break
            refitted = self._fit(self.points_mm[wider][larger], growing=True)
            if refitted.rms_mm > self.tolerance_mm:
                break
            surface, region, window = refitted, larger, wider
            if region.sum() <= LEAST_GAIN * size:
                break
        self.tried[window] |= region
        if region.sum() >= self.fewest:
            label = len(self.surfaces) + 1
            self.surfaces[label], self.labels[window][region], self.free[window][region] = surface, label, False

    def _connected(self, surface: Polynomial, window: Window, seed: tuple[int, int]) -> np.ndarray:
        """The free nodes near the surface that connect to the seed, less strips where it cuts other surfaces."""
        near = self.free[window] & (self._residuals(surface, window) < REACH * self.tolerance_mm)
        parts = ndimage.label(_dilated(~_dilated(~near)))[0]
        own = parts[_window_at((seed[0] - window[0].start, seed[1] - window[1].start), 1)].max()
        return (parts == own) & (own > 0)

    def reassign(self) -> None:
        """Give each node to the surface nearby that fits it best.

        The book never reassigns a node, which leaves the strip along each crease to the region that grew first.
        """
        least, labels = np.full(self.labels.shape, REACH * self.tolerance_mm), np.zeros_like(self.labels)
        for label, box in self._boxes():
            window = _widened(box, BORDER_NODES)
            own = self.labels[window] == label
            residuals = self._residuals(self.surfaces[label], window)
            near = residuals < REACH * self.tolerance_mm
            reached = own
            for _ in range(BORDER_NODES):
                reached = _dilated(reached) & near
            residuals = _blended(residuals, near) * np.where(own, OWN_DISCOUNT, 1)
            wins = reached & (residuals < least[window])
            least[window][wins], labels[window][wins] = residuals[wins], label
        self.labels = labels
        self._refit_all()

    def _refit_all(self) -> None:
        """Refit each region, or drop it if it has lost most of its nodes."""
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
            parts = [members[label][:: len(members[label]) // MERGE_POINTS + 1] for label in (first, second)]
            joint = self._fit(np.vstack(parts))
            apart_mm = max(self.surfaces[label].rms_mm for label in (first, second))
            if joint.rms_mm < min(self.tolerance_mm, MERGE_RATIO * apart_mm):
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
        """A small region that is still `growing` is at least quadratic."""
        small = growing and len(points_mm) < SMALL_NODES
        return fit_polynomial(
            points_mm, negligible_mm=self.tolerance_mm / NEGLIGIBLE_RATIO, least_order=2 if small else 1
        )

    def _residuals(self, surface: Polynomial, window: Window) -> np.ndarray:
        points = self.points_mm[window]
        return np.abs(surface.on(points[0, :, 0], points[:, 0, 1]) - points[..., 2])


def _blended(residuals: np.ndarray, near: np.ndarray) -> np.ndarray:
    """Each residual, averaged with the mean of those `near` ones that lie around it."""
    around = ndimage.uniform_filter(np.where(near, residuals, 0), 3)
    around /= np.maximum(ndimage.uniform_filter(near * 1.0, 3), 0.1)  # one node in nine, or else none
    return (residuals + NEIGHBOURS_WEIGHT * around) / (1 + NEIGHBOURS_WEIGHT)


def _window_at(node: tuple[int, int], by: int) -> Window:
    return _widened(tuple(slice(at, at + 1) for at in node), by)


def _widened(window: Window, by: int) -> Window:
    return tuple(slice(max(side.start - by, 0), side.stop + by) for side in window)


def _bounding_box(region: np.ndarray, window: Window) -> Window:
    """The box, in the whole grid, of a region that is given within a window."""
    spans = (np.flatnonzero(region.any(axis=axis)) for axis in (1, 0))
    return tuple(
        slice(side.start + span[0], side.start + span[-1] + 1) for side, span in zip(window, spans, strict=True)
    )


def _dilated(mask: np.ndarray) -> np.ndarray:
    """Dilated by a 3 x 3 square, several times faster than by scipy's general routine."""
    for _ in range(2):
        wider = mask.copy()
        wider[1:] |= mask[:-1]
        wider[:-1] |= mask[1:]
        mask = wider.T
    return mask
