"""How the fruit of a batch vary, as line drawings for its page."""

import html
from collections.abc import Mapping, Sequence

import numpy as np

from turnscan.batches.correspondence import AROUND, RINGS, points_of, rms
from turnscan.batches.variation import Variation
from turnscan.report.page import Drawing

DRAWN_SD = 2  # a mode is drawn this many standard deviations each way
WIDTH, HEIGHT, MARGIN = 600, 380, 50  # of a plot, in its own units
PANEL = WIDTH // 3
LABEL_SIZE = 140, 14  # the room for a name
ROW, MOST_LETTERS = 24, 17  # the height of a group in a strip plot, and what fits of its name
LEAST_SPAN = 1e-3  # of an axis, as a share of its values, so that its numbers differ
MOST_NAMED = 12  # in a larger batch only the odd fruit are named, and the others when the pointer is on them
LESS, MEAN, MORE, ODD, GRID = "#1f6fb5", "#20242a", "#d96b00", "#b3261e", "#dfe3e8"
DRAWN_RADIUS = 0.46  # of a panel's width, which leaves a gap between two outlines
TICK_INTERVALS = 6  # about so many on an axis, and at most one more before its ends are rounded outwards


def mode_drawings(found: Variation) -> dict[str, Drawing]:
    """By caption: for each mode, three cuts through the mean and through a fruit on either side of it."""
    shapes = [[points_of(found.mean + sd * mode) for sd in (-DRAWN_SD, DRAWN_SD, 0)] for mode in found.modes]
    scale = DRAWN_RADIUS * PANEL / np.abs(shapes).max(initial=1e-9)
    drawings = {}
    for number, (three, share, mode) in enumerate(zip(shapes, found.shares, found.modes, strict=True), 1):
        parts = [
            _outline(cut * [scale, -scale] + [PANEL * (panel + 0.5), PANEL / 2], colour)
            for points, colour in zip(three, (LESS, MORE, MEAN), strict=True)
            for panel, cut in enumerate(_sections(points))
        ]
        for panel, title in enumerate(("length and width", "length and thickness", "from the stem")):
            parts.append(_text(PANEL * (panel + 0.5), PANEL + 12, title))
        caption = (
            f"Mode {number}: {share:.1%} of the variance, {rms(mode):.2g} mm RMS. The mean (black), and {DRAWN_SD} "
            "standard deviations less (blue) and more (orange)."
        )
        drawings[caption] = _drawing(parts, PANEL + 20)
    return drawings


def fruit_plots(found: Variation, names: Sequence[str]) -> dict[str, Drawing]:
    """By caption: each fruit by its first two modes, and by the next and its distance from the mean."""
    axes = [(f"Mode {number}, standard deviations", scores) for number, scores in enumerate(found.scores.T, 1)]
    if not axes:
        return {}
    distance, legend = ("From the mean, mm RMS", found.distances_mm), "Odd fruit are red, and hollow if left out."
    plots = {f"Each fruit by its first two modes. {legend}": axes[:2]} if len(axes) > 1 else {}
    plots[f"Each fruit by its distance from the mean. {legend}"] = [axes[-1], distance]
    return {caption: _scatter(found, names, *pair) for caption, pair in plots.items()}


def strip_plot(title: str, groups: Mapping[str, Mapping[str, float]]) -> Drawing:
    """A row for each group, with a dot for each of its fruit, by name, and a bar at their mean."""
    left, right, top = LABEL_SIZE[0], WIDTH - 30, 10
    bottom = top + ROW * len(groups)
    values = np.array([value for group in groups.values() for value in group.values()])
    places, ticks = _axis(values, left, right, with_zero=False)
    parts, remaining = [_text((left + right) / 2, bottom + 38, title)], iter(places)
    paint = f'fill="{LESS}" fill-opacity="0.5"'
    for label, x in ticks.items():
        parts += [_outline(np.array([[x, top], [x, bottom]]), GRID), _text(x, bottom + 18, label)]
    for number, (group, fruit) in enumerate(groups.items()):
        y, xs = top + ROW * (number + 0.5), [next(remaining) for _ in fruit]
        parts.append(_text(left - 10, y + 4, group[:MOST_LETTERS] + "…" * (len(group) > MOST_LETTERS), "end"))
        parts += [
            f'<circle cx="{x:.1f}" cy="{y:.1f}" r="4" {paint}><title>{html.escape(name)}</title></circle>'
            for name, x in zip(fruit, xs, strict=True)
        ]
        parts.append(_outline(np.array([[np.mean(xs), y - 9], [np.mean(xs), y + 9]]), MEAN))
    return _drawing(parts, bottom + 46)


def _sections(points: np.ndarray) -> list[np.ndarray]:
    """Closed outlines: the meridians towards x, those towards y, and the equator."""
    front, side = (np.r_[points[at], points[at + AROUND // 2, ::-1]] for at in (0, AROUND // 4))
    return [front[:, [0, 2]], side[:, [1, 2]], points[:, RINGS // 2, :2]]


def _scatter(
    found: Variation, names: Sequence[str], across: tuple[str, np.ndarray], up: tuple[str, np.ndarray]
) -> Drawing:
    left, right, top, bottom = MARGIN + 10, WIDTH - 20, 20, HEIGHT - MARGIN
    (xs, x_ticks), (ys, y_ticks) = _axis(across[1], left, right), _axis(up[1], bottom, top)
    parts = [_text((left + right) / 2, HEIGHT - 10, across[0])]
    parts.append(f'<g transform="rotate(-90)">{_text(-(top + bottom) / 2, 14, up[0])}</g>')
    for label, x in x_ticks.items():
        parts += [_outline(np.array([[x, top], [x, bottom]]), GRID), _text(x, bottom + 18, label)]
    for label, y in y_ticks.items():
        parts += [_outline(np.array([[left, y], [right, y]]), GRID), _text(left - 6, y + 4, label, "end")]
    labelled: list[tuple[float, float]] = []
    fruit = zip(names, xs, ys, found.odd, found.counted, strict=True)
    for name, x, y, odd, counted in sorted(fruit, key=lambda one: not one[3]):
        colour = ODD if odd else LESS
        paint = f'stroke="{colour}" fill="{colour if counted else "white"}" fill-opacity="0.6"'
        parts.append(f'<circle cx="{x:.1f}" cy="{y:.1f}" r="4.5" {paint}><title>{html.escape(name)}</title></circle>')
        crowded = any(abs(x - at[0]) < LABEL_SIZE[0] and abs(y - at[1]) < LABEL_SIZE[1] for at in labelled)
        if (odd or len(names) <= MOST_NAMED) and not crowded:
            labelled.append((x, y))
            parts.append(_text(x, y - 8, name, "start" if x < WIDTH / 2 else "end"))
    return _drawing(parts, HEIGHT)


def _axis(
    values: np.ndarray, start: float, end: float, *, with_zero: bool = True
) -> tuple[np.ndarray, dict[str, float]]:
    """The places of the values on an axis that holds them; and by label, those of its round numbers."""
    low = min(values.min(), 0.0) if with_zero else values.min()
    high = max(values.max(), 1e-9 if with_zero else low + LEAST_SPAN * max(abs(low), 1))
    power = 10 ** np.floor(np.log10((high - low) / TICK_INTERVALS))
    step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= (high - low) / (TICK_INTERVALS + 1))
    ticks = step * np.arange(np.floor(low / step), np.ceil(high / step) + 1)
    places = [np.interp(each, ticks[[0, -1]], [start, end]) for each in (values, ticks)]
    return places[0], {f"{tick:zg}": place for tick, place in zip(ticks, places[1], strict=True)}


def _outline(points: np.ndarray, colour: str) -> str:
    corners = " ".join(f"{x:.1f},{y:.1f}" for x, y in points)
    return f'<polygon points="{corners}" fill="none" stroke="{colour}" stroke-width="1.2" stroke-linejoin="round"/>'


def _text(x: float, y: float, text: str, anchor: str = "middle") -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}">{html.escape(text)}</text>'


def _drawing(parts: list[str], height: int) -> Drawing:
    return Drawing(f'<svg role="img" viewBox="0 0 {WIDTH} {height}" font-size="13">{"".join(parts)}</svg>')
