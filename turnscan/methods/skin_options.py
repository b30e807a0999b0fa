"""The flags of `--method skin`, checked and turned into values."""

from pathlib import Path

import numpy as np

from acquisition.errors import InputError
from acquisition.tables import read_table
from modelling.skin.centre_line import END_QUANTILES
from modelling.skin.chosen import Choices
from turnscan.exchange.xyz import KNOWN, position_columns, stated_units

RULES = ("base", "chord", "centripetal", "uniform")
PLANES = 20  # by default
HIGHEST_DEGREE = 9
HIGHEST_COUNT = 200  # control points each way, and planes
END_MARGIN = 0.3  # of the gap between planes: the end ones lie this far inside, where they would otherwise graze
FEWEST_IN_SECTION = 4  # distinct points: what a cubic needs
CLOSING_RATIO = 2  # a section is closed if its ends are at most so many times its longest step apart


def read_choices(
    shape: str | None,
    section_degree: str | None,
    section_points: str | None,
    parameters: str | None,
    knots: str | None,
    degree_along: int | None,
    points_along: int | None,
    parameters_along: str | None,
) -> Choices:
    defaults = Choices()
    degrees = _whole_numbers("--section-degree", section_degree, 1, HIGHEST_DEGREE) or defaults.degrees
    along = (_whole_numbers("--degree-along", degree_along, 1, HIGHEST_DEGREE) or [defaults.degree_along])[0]
    _whole_numbers("--points-along", points_along, along + 1, HIGHEST_COUNT)
    return Choices(
        shape=_one_of("--shape", shape, ("closed", "tube", "open")) or defaults.shape,
        degrees=degrees,
        counts=_whole_numbers("--section-points", section_points, max(*degrees, 2) + 1, HIGHEST_COUNT)
        or defaults.counts,
        parameters=_one_of("--parameters", parameters, RULES) or defaults.parameters,
        knots=_one_of("--knots", knots, ("averaged", "separate", "simple")) or defaults.knots,
        degree_along=along,
        count_along=points_along,
        parameters_along=_one_of("--parameters-along", parameters_along, RULES),
    )


def read_direction(text: str) -> np.ndarray:
    axes = dict(zip("xyz", np.eye(3), strict=True))
    direction = axes[text.lower()] if text.lower() in axes else _numbers(text)
    if len(direction) != 3 or not direction.any():
        raise InputError(f"--direction is x, y, z or three numbers such as 0,1,1, not {text!r}.")
    return direction / np.linalg.norm(direction)


def read_heights(text: str | None, heights_mm: np.ndarray) -> np.ndarray:
    """The planes' own heights; or so many planes evenly over the points'."""
    given = _numbers(str(PLANES) if text is None else text)
    if len(given) > 1 and len(np.unique(given)) == len(given) <= HIGHEST_COUNT:
        return np.sort(given)
    if len(given) != 1 or given[0] not in range(2, HIGHEST_COUNT + 1):
        raise InputError(
            f"--planes is a count from 2 to {HIGHEST_COUNT}, or distinct heights such as 5,10,20, not {text!r}."
        )
    low, high = np.quantile(heights_mm, END_QUANTILES)
    margin = (high - low) / given[0] * END_MARGIN
    return np.linspace(low + margin, high - margin, int(given[0]))


def read_rows(path: Path) -> tuple[list[np.ndarray], bool]:
    """Sections from a table of x, y, z in mm and a section number; and whether each ends next to its start."""
    table = read_table(path, known=f"section|{KNOWN}")
    positions, section = position_columns(table) if table.header else None, table.column("section")
    if positions and not section:
        raise table.refusal("has no section column")
    values = table.numbers([column.index for column in (*positions, section)] if positions and section else range(4))
    values[:, :3] *= [unit.size for unit in stated_units(table, positions)] or 1
    if not np.isfinite(values).all():
        raise InputError(f"{table.where(int(np.isfinite(values).all(axis=1).argmin()))} lacks a number.")
    rows = [values[values[:, 3] == section, :3] for section in np.unique(values[:, 3])]
    if len(rows) < 2 or min(len(np.unique(row, axis=0)) for row in rows) < FEWEST_IN_SECTION:
        raise InputError(f"{path} needs two sections or more, each of at least four points: x, y, z, section.")
    steps = [np.linalg.norm(row - np.roll(row, 1, axis=0), axis=1) for row in rows]
    return rows, all(step[0] <= CLOSING_RATIO * step[1:].max() for step in steps)


def _numbers(text: str) -> np.ndarray:
    """The numbers in a list with commas, or none if anything else is in it."""
    try:
        numbers = np.array(text.split(","), float)
    except ValueError:
        return np.empty(0)
    return numbers if np.isfinite(numbers).all() else np.empty(0)


def _whole_numbers(flag: str, given: str | int | None, least: int, most: int) -> tuple[int, ...]:
    if given is None:
        return ()
    numbers = _numbers(str(given))
    if not len(numbers) or any(number not in range(least, most + 1) for number in numbers):
        raise InputError(f"{flag} takes whole numbers from {least} to {most} here, not {given}.")
    return tuple(map(int, numbers))


def _one_of(flag: str, given: str | None, names: tuple[str, ...]) -> str | None:
    if given is not None and given not in names:
        raise InputError(f"{flag} is one of {', '.join(names)}, not {given!r}.")
    return given
