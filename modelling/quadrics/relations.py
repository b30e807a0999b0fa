"""Make exact what the points cannot tell from exact: parallel, perpendicular, coaxial and tangent faces.

Faces that were fitted apart miss each other by microns, and then meet in wavy edges or not at all.
"""

from collections.abc import Callable, Iterator
from itertools import combinations

import numpy as np
from scipy.linalg import block_diag

from modelling.layers.slicing import frame
from modelling.primitives.fitting import linearised
from modelling.primitives.quadric import Quadric
from modelling.primitives.shapes import Cone, Cylinder, Plane, Primitive, Sphere, Torus
from modelling.quadrics.layering import Layering

Constraint = Callable[[Primitive, Primitive], np.ndarray]  # residuals, zero where a relation holds
Relation = tuple[Constraint, int, int]

MOST_COST = 20.0  # the variances by which a relation may raise the sum of squares
INDEPENDENT_POINTS = 400  # errors are not independent, so more points than this make a fit no surer
NEARLY = 0.1  # of the smaller radius: a relation that is further from holding is not weighed
PARALLEL_COSINE, PERPENDICULAR_COSINE = 0.998, 0.05  # likewise for axes: within about 3 degrees
RETAINED = 0.75  # of the relations, the likeliest, are tried again if they contradict each other

DIFFERENCE_STEP = 1e-6  # mm or radians, for derivatives by finite differences
NEWTON_ROUNDS = 12
RELINEARISED = (0, 1, 3)  # the rounds that make a new Jacobian, which is slow
CONVERGED, ACCEPTED = 1e-12, 1e-9  # the largest residual at which the rounds end, and that may be left after the last
RANK_CUTOFF = 1e-4  # of the largest singular value: smaller ones come from relations that repeat each other
FIRST_RANK_CUTOFF = 3e-3  # before the first step, when they repeat each other only roughly


def relate(
    surfaces: list[Primitive], points_mm: list[np.ndarray], noise_mm: float, layering: Layering | None
) -> list[Primitive]:
    """Move the surfaces, at the least cost to their fits, until every relation that is plausible alone holds."""
    roots = [_covariance_root(surface, points, noise_mm) for surface, points in zip(surfaces, points_mm, strict=True)]
    count = len(surfaces)
    if layering:  # as a fixed plane, for the faces that will be inferred
        surfaces = [*surfaces, Plane(np.zeros(3), frame(layering.normal), np.empty(0))]
        roots.append(np.zeros((6, 0)))
    relations = _plausible(surfaces, roots, noise_mm, fitted=count)
    while relations:
        if related := _impose(surfaces, roots, relations):
            return related[:count]
        relations = relations[: int(RETAINED * len(relations))]
    return surfaces[:count]


def _plausible(surfaces: list[Primitive], roots: list[np.ndarray], noise_mm: float, *, fitted: int) -> list[Relation]:
    """The relations that each cost the fits little, the cheapest first. Only the first `fitted` have a position."""
    perturbed = [_perturbed(surface) for surface in surfaces]
    costs: dict[Relation, float] = {}
    for first, second in combinations(range(len(surfaces)), 2):
        for constraint in _candidates(surfaces[first], surfaces[second], placed=second < fitted):
            residuals, by_first, by_second = _linearise(constraint, perturbed[first], perturbed[second])
            jacobian = np.hstack([by_first @ roots[first], by_second @ roots[second]])
            cost = float((np.linalg.lstsq(jacobian, residuals, rcond=RANK_CUTOFF)[0] ** 2).sum())
            if constraint in (_tangent, _seated, _ruled, _piped) and np.abs(residuals).max() < noise_mm:
                cost = min(cost, MOST_COST)  # such faces trade points along their border, which biases both fits
            if cost > MOST_COST:
                break
            costs[constraint, first, second] = cost
    return sorted(costs, key=costs.__getitem__)


def _candidates(a: Primitive, b: Primitive, *, placed: bool) -> Iterator[Constraint]:
    """The relations that the pair nearly has. Each presumes those before it. Unless `placed`, only directions count."""
    if isinstance(a, Quadric) or isinstance(b, Quadric):
        return
    kinds, parallel = {type(a), type(b)}, True
    size_mm = min((abs(_radius_mm(surface)) for surface in (a, b) if not isinstance(surface, Plane)), default=0)

    def nearly(constraint: Constraint) -> bool:
        return placed and bool(np.linalg.norm(constraint(a, b)) < NEARLY * size_mm)

    if kinds == {Plane, Cone} and nearly(_ruled):
        yield _ruled
        return
    if Sphere not in kinds:
        cosine = abs(a.axis @ b.axis)
        parallel = bool(cosine > PARALLEL_COSINE)
        if parallel or cosine < PERPENDICULAR_COSINE:
            yield _parallel if parallel else _perpendicular
        elif kinds != {Cylinder}:
            return
    if kinds == {Sphere}:
        return
    may_touch = ({Plane, Sphere}, {Cylinder}, {Plane, Torus}) if parallel else ({Plane, Cylinder},)
    if parallel and Plane not in kinds and nearly(_coaxial):
        yield _coaxial
        if Torus in kinds and nearly(_tangent):
            yield _tangent
        elif Sphere in kinds and Torus not in kinds:
            yield _seated
    elif kinds in may_touch:
        if nearly(_tangent):
            yield _tangent
    elif kinds == {Cylinder} and nearly(_mitred):
        yield _mitred
    elif kinds == ({Torus} if parallel else {Cylinder, Torus}) and nearly(_piped):
        yield _piped


def _radius_mm(surface: Primitive) -> float:
    """Of a torus, the tube's; of a cone, that at its origin."""
    return float(surface.sizes[int(isinstance(surface, Torus))])


def _parallel(a: Primitive, b: Primitive) -> np.ndarray:
    return a.axes[:2] @ b.axis


def _perpendicular(a: Primitive, b: Primitive) -> np.ndarray:
    return a.axes[2:] @ b.axis


def _coaxial(a: Primitive, b: Primitive) -> np.ndarray:
    return (b if isinstance(a, Sphere) else a).axes[:2] @ (b.origin_mm - a.origin_mm)


def _seated(a: Primitive, b: Primitive) -> np.ndarray:
    """A ball on the axis of a cylinder or cone touches it all round."""
    ball, seat = (a, b) if isinstance(a, Sphere) else (b, a)
    on_axis = seat.local(ball.origin_mm[None]) * [[0], [0], [1]]
    return seat.evaluate(on_axis)[0] + ball.sizes


def _tangent(a: Primitive, b: Primitive) -> np.ndarray:
    """The middle of the torus's tube, or else of the ball or the thinner cylinder, lies one radius from the other."""
    rollers = Torus if Torus in (type(a), type(b)) else (Sphere, Cylinder)
    roller = min((one for one in (a, b) if isinstance(one, rollers)), key=_radius_mm)
    middle = roller.origin_mm + roller.sizes[0] * roller.axes[0] * isinstance(roller, Torus)
    return np.abs((b if roller is a else a).distances(middle[None])) - _radius_mm(roller)


def _ruled(a: Primitive, b: Primitive) -> np.ndarray:
    """A plane touches a cone along a line, as on a drafted corner: two points of the axis are as far from both."""
    cone, plane = (a, b) if isinstance(a, Cone) else (b, a)
    on_axis = cone.origin_mm + np.outer([0, np.copysign(cone.sizes[0], np.tan(cone.sizes[1]))], cone.axis)
    return np.abs(plane.distances(on_axis)) - np.abs(cone.distances(on_axis))


def _mitred(a: Primitive, b: Primitive) -> np.ndarray:
    """Cylinders of one radius whose axes cross meet in two ellipses."""
    across = np.cross(a.axis, b.axis)
    return np.append(a.sizes - b.sizes, (b.origin_mm - a.origin_mm) @ across / np.linalg.norm(across))


def _piped(a: Primitive, b: Primitive) -> np.ndarray:
    """A cylinder or another torus carries on a torus's tube, as a fillet does after a rounded corner."""
    bend, pipe = (a, b) if isinstance(a, Torus) else (b, a)
    offset = pipe.origin_mm - bend.origin_mm
    if isinstance(pipe, Torus):
        across_mm = np.linalg.norm(np.cross(offset, bend.axis))
        majors_mm = np.abs(bend.sizes[0] + pipe.sizes[0] * np.array([1, -1]))
        miss_mm = min(across_mm - majors_mm, key=abs)
    else:
        offset -= offset @ pipe.axis * pipe.axis
        miss_mm = np.linalg.norm(offset) - bend.sizes[0]
    return np.array([offset @ bend.axis, miss_mm, _radius_mm(pipe) - _radius_mm(bend)])


def _covariance_root(surface: Primitive, points_mm: np.ndarray, noise_mm: float) -> np.ndarray:
    """A square root of the parameters' covariance: columns of steps that each cost one variance."""
    jacobian = linearised(surface, points_mm)[1] / noise_mm
    values, vectors = np.linalg.eigh(jacobian @ jacobian.T / (1 + len(points_mm) / INDEPENDENT_POINTS))
    kept = slice(-surface.dof, None)
    return vectors[:, kept] / np.sqrt(np.maximum(values[kept], 1e-12))


def _perturbed(surface: Primitive) -> list[Primitive]:
    """The surface, and then one with each parameter changed a little."""
    return [surface, *(surface.moved(step) for step in DIFFERENCE_STEP * np.eye(6 + len(surface.sizes)))]


def _linearise(
    constraint: Constraint, a: list[Primitive], b: list[Primitive]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    residuals = constraint(a[0], b[0])
    by_a = np.array([constraint(other, b[0]) for other in a[1:]]) - residuals
    by_b = np.array([constraint(a[0], other) for other in b[1:]]) - residuals
    return residuals, by_a.T / DIFFERENCE_STEP, by_b.T / DIFFERENCE_STEP


def _impose(surfaces: list[Primitive], roots: list[np.ndarray], relations: list[Relation]) -> list[Primitive] | None:
    """Newton's steps of least length, in standard deviations. None if they end far away, or nowhere."""
    root, ends = block_diag(*roots), np.cumsum([0, *map(len, roots)])
    total, inverse = np.zeros(root.shape[1]), np.empty(0)
    for iteration in range(NEWTON_ROUNDS):
        residuals = np.concatenate(
            [constraint(surfaces[first], surfaces[second]) for constraint, first, second in relations]
        )
        if np.abs(residuals).max() < (ACCEPTED if iteration == NEWTON_ROUNDS - 1 else CONVERGED):
            return surfaces if total @ total <= MOST_COST * len(relations) else None
        if iteration in RELINEARISED:
            jacobian = _jacobian(surfaces, np.split(root, ends[1:-1]), relations)
            lengths = np.linalg.norm(jacobian, axis=1) + 1e-300
            cutoff = FIRST_RANK_CUTOFF if iteration == 0 else RANK_CUTOFF
            inverse = np.linalg.pinv(jacobian / lengths[:, None], rcond=cutoff) / lengths
        total -= inverse @ residuals
        steps = np.split(-root @ (inverse @ residuals), ends[1:-1])
        surfaces = [surface.moved(step) for surface, step in zip(surfaces, steps, strict=True)]
    return None


def _jacobian(surfaces: list[Primitive], blocks: list[np.ndarray], relations: list[Relation]) -> np.ndarray:
    """Of all the relations, by steps in standard deviations. `blocks` take such a step to each surface's own."""
    perturbed, rows = [_perturbed(surface) for surface in surfaces], []
    for constraint, first, second in relations:
        _, by_first, by_second = _linearise(constraint, perturbed[first], perturbed[second])
        rows.append(by_first @ blocks[first] + by_second @ blocks[second])
    return np.vstack(rows)
