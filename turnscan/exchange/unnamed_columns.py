"""Points from columns with no names. Their values tell positions, normals and colours apart."""

from dataclasses import replace

import numpy as np

from acquisition.errors import InputError
from turnscan.exchange.cloud import Cloud, from_columns

SAMPLE_ROWS = 10_000  # about so many are looked at, for speed
NORMAL_TOLERANCE = 0.02  # of its length: lets through a normal with two decimals
ADVICE = "Add a header that names the columns, such as: id x y z nx ny nz"


def from_rows(rows: np.ndarray, *, intensity_first: bool = False) -> Cloud:
    """x, y and z come first. Of further columns, three of unit length are normals, and three of bytes are colours.

    Of four such columns the last is taken for alpha if it looks opaque, unless the format has `intensity_first`.
    """
    sample = rows[:: len(rows) // SAMPLE_ROWS + 1]
    sample = sample[np.isfinite(sample[:, :3]).all(axis=1)]
    named, others = dict(zip("xyz", rows.T, strict=False)), list(range(3, rows.shape[1]))
    normals = next((at for at in others[:-2] if _are_normals(sample[:, at : at + 3])), None)
    if normals is not None:
        named |= dict(zip(("nx", "ny", "nz"), rows.T[normals:], strict=False))
        others = [at for at in others if not normals <= at < normals + 3]
    if colours := _colour_columns(sample, others, intensity_first) if len(sample) else []:
        named |= dict(zip("rgb", rows.T[colours], strict=True))
    return replace(
        from_columns(named), warnings=_check_first_columns(sample, [at for at in others if at not in colours])
    )


def _are_normals(three: np.ndarray) -> bool:
    lengths = np.linalg.norm(three, axis=1)
    lengths = lengths[np.isfinite(lengths) & (lengths > 0)]
    return len(lengths) > len(three) / 2 and bool((np.abs(lengths - 1) < NORMAL_TOLERANCE).all())


def _are_bytes(values: np.ndarray) -> bool:
    return bool(((values == np.round(values.clip(0, 255))) | np.isnan(values)).all())


def _are_fractions(values: np.ndarray) -> bool:
    return bool(((values >= 0) & (values <= 1)).all())


def _colour_columns(sample: np.ndarray, others: list[int], intensity_first: bool) -> list[int]:
    for are_channels, opaque in ((_are_bytes, 255), (_are_fractions, 1)):
        channels = {at for at in others if are_channels(sample[:, at])}
        if starts := [at for at in others if {at, at + 1, at + 2} <= channels]:
            last = sample[:, starts[-1] + 2]
            alpha = starts[-1] - 1 in starts and not intensity_first and (np.median(last) == opaque or not np.ptp(last))
            return [starts[-1] - alpha + at for at in range(3)]
    return []


def _check_first_columns(sample: np.ndarray, unexplained: list[int]) -> tuple[str, ...]:
    """Refuse or warn of first columns that look like something else, where later ones could be the positions."""
    fractional = (np.nan_to_num(sample) % 1).any(axis=0)
    if any({at, at + 1, at + 2} <= set(unexplained) for at in unexplained) and _are_normals(sample[:, :3]):
        raise InputError(f"its first three columns look like normals. {ADVICE}.")
    if {3, 4, 5} <= set(unexplained) and _are_bytes(sample[:, :3]) and fractional[3:6].all():
        raise InputError(f"its first three columns look like colours. {ADVICE}.")
    if 3 in unexplained and not fractional[0] and fractional[2:4].all():
        return (f"the first column was taken for x, though it holds whole numbers, as a label would. {ADVICE}.",)
    return ()
