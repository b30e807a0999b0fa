"""The control net of a closed skin: its degrees of freedom, steps that do not fold it, and knot insertion."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage, sparse
from scipy.spatial import cKDTree

from modelling import compiled
from modelling.nurbs.basis import sparse_rows
from modelling.nurbs.surface import Surface
from modelling.solid.crossing import crossings
from modelling.vectors import cross, dot, length

LEAST_AREA_RATIO = 0.4  # a step may shrink or swell the area element, along its normal, by this factor at most
MOST_HALVINGS = 6  # of a step, where it would fold the skin
UNTANGLING_REACHES = 0.02, 1.5, 9  # about a crossing: the first as a share of the extent, its growth, and how many
SPAN_QUANTILE = 0.75  # a strip of the net is divided by its longer spans, though not by its very longest


@dataclass(frozen=True, eq=False)
class NormalOffsets:
    """Each control point moves along one line, the skin's normal, which leaves a third of the unknowns.

    A pole and its first ring stay in one plane, so the end stays smooth. Every other point is free, however short its
    ring: a ripple that the fit could not smooth away would bend all the unseen skin about it. Unknowns are numbered
    ring by ring, and along both sides of a ring at once, which keeps the band of the normal equations narrow.
    """

    surface: Surface
    directions: np.ndarray  # (control points, 3) unit
    expansion: sparse.csr_array  # from the unknowns to each control point's displacement

    @staticmethod
    def of(surface: Surface) -> "NormalOffsets":
        around, rows = surface.weights.shape
        directions = surface.normals(surface.greville.reshape(-1, 2)).reshape(around, rows, 3)
        order = np.argsort(np.minimum(np.arange(around), np.arange(around)[::-1]), kind="stable")
        caps = []
        for ends, pole in ((np.s_[:2], 0), (np.s_[-2:], -1)):
            arms = (surface.points[order, ends] - surface.points[0, pole]).swapaxes(0, 1).reshape(-1, 3)
            axes = np.linalg.svd(arms, full_matrices=False)[2]
            directions[:, ends] = axes[2] * np.sign(axes[2] @ directions[:, ends].mean(axis=(0, 1)))
            caps.append(np.c_[np.ones(len(arms)), arms @ axes[:2].T / np.abs(arms).max()])
        numbers = np.argsort(order)[:, None] + around * np.arange(rows)
        return NormalOffsets(surface, directions.reshape(-1, 3), _expansion(numbers, *caps))

    def jacobian(self, uv: np.ndarray, towards: np.ndarray) -> sparse.csr_array:
        """How far the surface at `uv` moves along the unit vectors `towards`, by each control point's displacement."""
        basis = self.surface.matrix(uv)
        _project(basis.data.reshape(len(uv), -1), basis.indices.reshape(len(uv), -1), self.directions, towards.copy())
        return basis

    def moved(self, unknowns: np.ndarray) -> Surface:
        """The skin after a step, which is halved locally wherever it would fold the skin over."""
        surface = self.surface
        u, v = surface.u.samples(2), surface.v.samples(2)[1:-1]
        before = _area_elements(surface, u, v)
        nearest = [np.abs(t[:, None] - basis.greville).argmin(axis=1) for t, basis in ((u, surface.u), (v, surface.v))]
        halvings = np.zeros(surface.weights.shape)
        for _ in range(MOST_HALVINGS):
            of_unknowns = (self.expansion.T @ halvings.ravel()) / self.expansion.sum(axis=0).clip(1e-3)
            share = 0.5 ** of_unknowns.clip(0, MOST_HALVINGS)
            share[:3], share[-3:] = 0.5 ** halvings[:, :2].max(), 0.5 ** halvings[:, -2:].max()
            steps = (self.expansion @ (unknowns * share))[:, None] * self.directions
            trial = replace(surface, points=surface.points + steps.reshape(surface.points.shape))
            after = _area_elements(trial, u, v)
            larger = np.maximum(dot(before, before), dot(after, after))
            folded = np.nonzero(dot(after, before) < LEAST_AREA_RATIO * larger)
            if not len(folded[0]):
                return trial
            marks = np.zeros(halvings.shape)
            marks[nearest[0][folded[0]], nearest[1][folded[1]]] = 1
            wide = ndimage.maximum_filter(marks, 5, mode=("wrap", "nearest"))
            halvings += ndimage.uniform_filter(wide, 3, mode=("wrap", "nearest"))
        return trial


def _expansion(numbers: np.ndarray, first_cap: np.ndarray, last_cap: np.ndarray) -> sparse.csr_array:
    """From the unknowns to the control points, whose `numbers` count ring by ring. A cap has three unknowns."""
    capped, free = len(first_cap), numbers.size - 2 * len(first_cap)
    columns, values = np.zeros((numbers.size, 3), np.int32), np.zeros((numbers.size, 3))
    columns[:capped], columns[capped:-capped], columns[-capped:] = (
        np.arange(3),
        3 + np.arange(free)[:, None],
        3 + free + np.arange(3),
    )
    values[:capped], values[capped:-capped, 0], values[-capped:] = first_cap, 1, last_cap
    expansion = sparse_rows(columns.take(numbers.ravel(), axis=0), values.take(numbers.ravel(), axis=0), free + 6)
    expansion.eliminate_zeros()
    return expansion


@compiled.kernel(fastmath=True)
def _project(values: np.ndarray, columns: np.ndarray, directions: np.ndarray, towards: np.ndarray) -> None:
    """Multiply each function's value by the cosine between its control point's direction and its row's."""
    for n in range(len(values)):
        for k in range(values.shape[1]):
            at = np.uint32(columns[n, k])
            values[n, k] *= (
                directions[at, 0] * towards[n, 0]
                + directions[at, 1] * towards[n, 1]
                + directions[at, 2] * towards[n, 2]
            )


def untangled(surface: Surface, valid: Surface) -> Surface:
    """The skin, blended back towards a valid one on the same net wherever it crosses itself."""
    size, (first, growth, count) = valid.extents.mean(), UNTANGLING_REACHES
    for reach in size * first * growth ** np.arange(count):
        if not len(places := crossings(surface)):
            return surface
        apart = cKDTree(places).query(surface.points)[0]
        back = np.exp(-(np.maximum(apart / reach - 1, 0) ** 2))
        back[:, :2], back[:, -2:] = back[:, :2].max(), back[:, -2:].max()
        surface = replace(surface, points=surface.points + back[..., None] * (valid.points - surface.points))
    return valid


def _area_elements(surface: Surface, u: np.ndarray, v: np.ndarray) -> np.ndarray:
    _, along_u, along_v = surface.grid(u, v, order=1)
    return cross(along_u, along_v)


def subdivided(surface: Surface, span_mm: float) -> Surface:
    """The same skin with knots inserted until its spans are about this long. A span counts longer where it bends."""
    points = surface.grid(surface.u.breaks, surface.v.breaks)[0]
    normals = surface.normals(np.dstack(np.meshgrid(surface.u.breaks, surface.v.breaks, indexing="ij")).reshape(-1, 2))
    lifted = np.dstack([points, normals.reshape(points.shape) * np.ptp(points, axis=(0, 1)).min() / 8])
    bases = []
    for axis, basis in enumerate((surface.u, surface.v)):
        lengths = np.quantile(length(np.diff(lifted, axis=axis)), SPAN_QUANTILE, axis=1 - axis)
        pieces = np.maximum(np.rint(lengths / span_mm), 1).astype(int)
        spans = zip(basis.breaks[:-1], basis.breaks[1:], pieces, strict=True)
        bases.append(basis.with_knots(np.concatenate([np.linspace(a, b, n + 1)[1:-1] for a, b, n in spans])))
    return surface.on(*bases)
