"""The inner loops of bases and surfaces.

A basis comes as its `Pieces`. A surface comes as its homogeneous net and the pieces of its two bases. Derivatives of a
surface are in the order S, Su, Sv, Suu, Suv, Svv, of which `TERMS[order]` are wanted.
"""

import math

import numpy as np

from modelling import compiled

# The ends of the polynomial pieces; each piece's control points; the Taylor coefficients [piece, derivative, power,
# function] at its start; whether the basis is periodic; and the piece at each of some even steps from 0 to 1.
Pieces = tuple[np.ndarray, np.ndarray, np.ndarray, bool, np.ndarray]

TERMS = (1, 3, 6)
CUBIC = 4  # functions in play in a cubic basis. With the count as a constant, the compiler unrolls the loops
POLAR = 0.1  # within this much v of a pole, u and v are treated as polar coordinates
FAST = {"contract", "reassoc", "arcp"}

kernel = compiled.kernel(fastmath=FAST)
step = compiled.step(fastmath=FAST)


@step
def _inside(t: float, periodic: bool) -> float:
    return t - np.floor(t) if periodic else min(max(t, 0.0), 1.0)


@step
def _functions(pieces: Pieces, size: int, t: float, order: int, values: np.ndarray) -> int:
    """Fill in the [derivative, function] values at t, by Horner's rule, and give the piece that t lies in."""
    breaks, _, taylor, periodic, index = pieces
    t = _inside(t, periodic)
    piece = index[np.uint64(t * (len(index) - 1))] if t >= 0 else 0  # not a number otherwise
    while piece < len(taylor) - 1 and breaks[np.uint64(piece + 1)] <= t:
        piece += 1
    at = np.uint64(piece)  # unsigned indices spare the test for negative ones
    x = t - breaks[at]
    for derivative in range(order + 1):
        for i in range(size):
            value = 0.0
            for power in range(size):
                value = value * x + taylor[at, derivative, np.uint64(size - 1 - power), i]
            values[derivative, i] = value
    return piece


@step
def _blend(row: np.ndarray, size: int, columns: np.ndarray, values: np.ndarray) -> tuple[float, float, float, float]:
    """The weighted sum of some of a row's homogeneous control points."""
    x = y = z = w = 0.0
    for j in range(size):
        at, share = np.uint32(columns[j]), values[j]
        x, y, z, w = x + share * row[at, 0], y + share * row[at, 1], z + share * row[at, 2], w + share * row[at, 3]
    return x, y, z, w


@step
def _add(found: np.ndarray, term: int, share: float, point: tuple[float, float, float, float]) -> None:
    found[term, 0] += share * point[0]
    found[term, 1] += share * point[1]
    found[term, 2] += share * point[2]
    found[term, 3] += share * point[3]


@step
def _divide(found: np.ndarray, order: int) -> None:
    """The quotient rule, in place: from the homogeneous surface's derivatives [term, xyzw] to the rational one's."""
    scale = 1 / found[0, 3]
    for c in range(3):
        s = found[0, c] = found[0, c] * scale
        if order > 0:
            su = found[1, c] = (found[1, c] - found[1, 3] * s) * scale
            sv = found[2, c] = (found[2, c] - found[2, 3] * s) * scale
        if order > 1:
            found[3, c] = (found[3, c] - 2 * found[1, 3] * su - found[3, 3] * s) * scale
            found[4, c] = (found[4, c] - found[1, 3] * sv - found[2, 3] * su - found[4, 3] * s) * scale
            found[5, c] = (found[5, c] - 2 * found[2, 3] * sv - found[5, 3] * s) * scale


@step
def _sums(
    net: np.ndarray,
    u: Pieces,
    v: Pieces,
    across: int,
    along: int,
    s: float,
    t: float,
    order: int,
    room: np.ndarray,
    found: np.ndarray,
) -> None:
    in_u, in_v = room[0], room[1]
    rows, columns = u[1][_functions(u, across, s, order, in_u)], v[1][_functions(v, along, t, order, in_v)]
    for i in range(across):
        row = net[np.uint32(rows[i])]
        point = _blend(row, along, columns, in_v[0])
        _add(found, 0, in_u[0, i], point)
        if order > 0:
            by_v = _blend(row, along, columns, in_v[1])
            _add(found, 1, in_u[1, i], point)
            _add(found, 2, in_u[0, i], by_v)
        if order > 1:
            _add(found, 3, in_u[2, i], point)
            _add(found, 4, in_u[1, i], by_v)
            _add(found, 5, in_u[0, i], _blend(row, along, columns, in_v[2]))


@step
def _evaluate(
    net: np.ndarray, u: Pieces, v: Pieces, s: float, t: float, order: int, room: np.ndarray, found: np.ndarray
) -> None:
    """Fill `found` with the derivatives at (s, t). `room` holds the values of the two bases."""
    for term in range(6):
        for c in range(4):
            found[term, c] = 0.0
    across, along = u[1].shape[1], v[1].shape[1]
    if across == along == CUBIC:
        _sums(net, u, v, np.int64(CUBIC), np.int64(CUBIC), s, t, order, room, found)
    else:
        _sums(net, u, v, across, along, s, t, order, room, found)
    _divide(found, order)


@kernel
def basis_functions(pieces: Pieces, t: np.ndarray, order: int, columns: np.ndarray, values: np.ndarray) -> None:
    """Fill in each parameter's control points, and their functions' derivatives."""
    for n in range(len(t)):
        piece = _functions(pieces, columns.shape[1], t[n], order, values[n])
        for i in range(columns.shape[1]):
            columns[n, i] = pieces[1][piece, i]


@kernel
def at_points(net: np.ndarray, u: Pieces, v: Pieces, uv: np.ndarray, order: int, terms: np.ndarray) -> None:
    """Fill in the (terms, N, 3) derivatives at (N, 2) parameters."""
    room, found = np.empty((2, 3, max(u[1].shape[1], v[1].shape[1]))), np.empty((6, 4))
    for n in range(len(uv)):
        _evaluate(net, u, v, uv[n, 0], uv[n, 1], order, room, found)
        for term in range(len(terms)):
            for c in range(3):
                terms[term, n, c] = found[term, c]


@kernel
def on_grid(curves: np.ndarray, columns: np.ndarray, in_v: np.ndarray, terms: np.ndarray) -> None:
    """Fill in the (terms, U, V, 3) derivatives, from the control points [derivative, U, column] of curves along v."""
    order, found = len(curves) - 1, np.empty((6, 4))
    for i in range(terms.shape[1]):
        for j in range(terms.shape[2]):
            for by_u in range(order + 1):
                for by_v in range(order + 1 - by_u):
                    term = np.uint64((by_u + by_v) * (by_u + by_v + 1) // 2 + by_v)
                    row, values = curves[by_u, i], in_v[j, by_v]
                    found[term, 0], found[term, 1], found[term, 2], found[term, 3] = (
                        _blend(row, np.int64(CUBIC), columns[j], values)
                        if len(values) == CUBIC
                        else _blend(row, len(values), columns[j], values)
                    )
            _divide(found, order)
            for k in range(len(terms)):
                for c in range(3):
                    terms[k, i, j, c] = found[k, c]


@kernel
def rational_functions(
    weights: np.ndarray, u_at: np.ndarray, u_basis: np.ndarray, v_at: np.ndarray, v_basis: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The numbers of the control points in play at each place, and the values of their rational functions."""
    across, along = u_at.shape[1], v_at.shape[1]
    columns, values = np.empty((len(u_at), across * along), np.int32), np.empty((len(u_at), across * along))
    for n in range(len(u_at)):
        total = 0.0
        for i in range(across):
            for j in range(along):
                value = u_basis[n, 0, i] * v_basis[n, 0, j] * weights[u_at[n, i], v_at[n, j]]
                columns[n, i * along + j], values[n, i * along + j] = u_at[n, i] * weights.shape[1] + v_at[n, j], value
                total += value
        for k in range(across * along):
            values[n, k] /= total
    return columns, values


@step
def _leaving(t: float, change: float) -> bool:
    return (t <= 0 and change < 0) or (t >= 1 and change > 0)


@step
def _newton(
    found: np.ndarray, point: np.ndarray, s: float, t: float, u_edges: bool, v_edges: bool
) -> tuple[float, float, float, float]:
    """The squared distance to a point; and the step to its foot in the tangent plane, with its length in space.

    At an edge the step slides along the edge.
    """
    e = g = 1e-30
    f = a = b = squared = 0.0
    for c in range(3):
        gap, su, sv = point[c] - found[0, c], found[1, c], found[2, c]
        e, f, g, a, b, squared = e + su * su, f + su * sv, g + sv * sv, a + gap * su, b + gap * sv, squared + gap * gap
    determinant = e * g * (1 + 1e-9) - f * f
    du, dv = (g * a - f * b) / determinant, (e * b - f * a) / determinant
    held_u, held_v = u_edges and _leaving(s, du), v_edges and _leaving(t, dv)
    du = 0.0 if held_u and _leaving(s, a) else a / e if held_v else du
    dv = 0.0 if held_v and _leaving(t, b) else b / g if held_u else dv
    return squared, du, dv, math.sqrt(abs(du * a + dv * b))


@step
def _moved(s: float, t: float, du: float, dv: float, poles: tuple[bool, bool]) -> tuple[float, float]:
    """Near a pole the step is taken in the plane of the polar coordinates, so that it can cross the pole."""
    end, sign = (0, 1) if t < 0.5 else (1, -1)
    if not (poles[end] and abs(t - end) < POLAR):
        return s + du, t + dv
    radial, sideways = sign * (t + dv - end), 2 * np.pi * du * abs(t - end)
    return s + math.atan2(sideways, radial) / (2 * np.pi), end + sign * max(math.hypot(radial, sideways), 1e-9)


@kernel
def descend(
    net: np.ndarray,
    u: Pieces,
    v: Pieces,
    poles: tuple[bool, bool],
    points: np.ndarray,
    uv: np.ndarray,
    steps: int,
    settled: float,
) -> None:
    """Move each of `uv` towards the foot of its point, until a step is shorter than `settled`."""
    room, found = np.empty((2, 3, max(u[1].shape[1], v[1].shape[1]))), np.empty((6, 4))
    v_edges = not (v[3] or (poles[0] and poles[1]))
    for n in range(len(points)):
        s, t = best_s, best_t = uv[n, 0], uv[n, 1]
        nearest, du, dv, arrived = np.inf, 0.0, 0.0, False
        for _ in range(steps):
            _evaluate(net, u, v, s, t, np.int64(1), room, found)
            squared, next_du, next_dv, length = _newton(found, points[n], s, t, not u[3], v_edges)
            if squared <= nearest:
                best_s, best_t, nearest, du, dv, arrived = s, t, squared, next_du, next_dv, length <= settled
            else:
                du, dv = du / 2, dv / 2
            s, t = _moved(best_s, best_t, du, dv, poles)
            s, t = _inside(s, u[3]), _inside(t, v[3])
            if arrived:
                break
        # After many steps, one that has not arrived may have overshot.
        uv[n, 0], uv[n, 1] = (s, t) if arrived or steps <= 2 else (best_s, best_t)
