"""A colour chart in the photographs, and the correction that gives its patches their true colours."""

from collections.abc import Callable
from dataclasses import dataclass

import cv2
import numpy as np

from matching.views.colour_spaces import LINEAR, encoded, lab

SEARCHED_PX = 1400  # the longest side of a picture in which a chart is sought
THRESHOLD_STEP_PX = 26  # between the detector's windows: six of them find what its usual nine do
VIVID, DARK, EVEN = 70, 25, 0.2  # a patch's least saturation and value, of 255; and how much its pixels may differ
LEAST_AREA_PX, FEWEST_HUES = 3, 5  # at a quarter of that size; and the hues worth a slow search. A chart has seven
MOST_READ = 7  # photographs. Their median outvotes a passing shadow, and an exposure that wanders
UNCLIPPED = (3, 252)  # of 255: a channel outside has lost its value
FEWEST_PATCHES = 15  # for the ten unknowns
MOST_MISFIT = 6.0  # mean ΔE after the fit. A printed code that is taken for a chart, or a card of other colours, has 20
POWERS = np.linspace(0.6, 1.6, 41)  # that may undo a camera's tone curve


@dataclass(frozen=True, eq=False)
class Correction:
    """True linear RGB is `matrix` times the stored linear RGB to the `power`."""

    power: float
    matrix: np.ndarray
    before: float  # the mean ΔE of the patches from their true colours
    after: float

    def __call__(self, image: np.ndarray) -> np.ndarray:
        """Of 8-bit BGR."""
        light = cv2.transform(cv2.LUT(image, LINEAR ** np.float32(self.power)), self.matrix[::-1, ::-1].copy())
        return np.rint(encoded(light)).astype(np.uint8)

    @property
    def entry(self) -> dict[str, float]:
        """Of report.json."""
        return {"delta_e_before": self.before, "delta_e_after": self.after}


def chart_correction(count: int, image_at: Callable[[int], np.ndarray | None]) -> Correction | None:
    """From a scan's BGR photographs, if the first, the middle or the last shows a ColorChecker of 24 patches."""
    first = dict.fromkeys((0, count // 2, count - 1))
    found = [patches for at in first if (patches := _patches(image_at(at))) is not None]
    if not found:
        return None
    others = {at * count // (MOST_READ - 2) for at in range(MOST_READ - 2)} - first.keys()
    found += [patches for at in sorted(others) if (patches := _patches(image_at(at))) is not None]
    return _fitted(np.median(found, axis=0))


def true_patches() -> np.ndarray:
    """(24, 3) linear RGB, row by row."""
    return LINEAR[np.asarray(_detector().getRefColors()).reshape(-1, 3)[:, ::-1].astype(int)]


def _detector() -> cv2.mcc.CCheckerDetector:
    detector, settings = cv2.mcc.CCheckerDetector.create(), cv2.mcc.DetectorParametersMCC()
    settings.adaptiveThreshWinSizeStep = THRESHOLD_STEP_PX
    detector.setDetectionParams(settings)
    detector.setColorChartType(cv2.mcc.MCC24)  # OpenCV 5.0 leaves it unset
    return detector


def _patches(image: np.ndarray | None) -> np.ndarray | None:
    """(24, 3) sRGB from 0 to 255, if the picture shows a chart."""
    if image is None:
        return None
    if (scale := SEARCHED_PX / max(image.shape)) < 1:
        image = cv2.resize(image, None, fx=scale, fy=scale)
    if _count_hues(image) < FEWEST_HUES:
        return None
    detector = _detector()
    try:
        if not detector.process(image):
            return None
    except cv2.error:  # on some arrangements of squares that are no chart
        return None
    patches = detector.getBestColorChecker().getChartsRGB()[:, 1].reshape(-1, 3)
    return patches if _fitted(patches) else None


def _count_hues(image: np.ndarray) -> int:
    """The twelfths of the colour circle of which a picture has an even, vivid area."""
    small = cv2.resize(image, None, fx=0.25, fy=0.25, interpolation=cv2.INTER_AREA)
    hue, saturation, value = cv2.split(cv2.cvtColor(small, cv2.COLOR_BGR2HSV))
    uneven = cv2.morphologyEx(small, cv2.MORPH_GRADIENT, np.ones((2, 2), np.uint8)).max(axis=2)
    areas = np.bincount(hue[(saturation > VIVID) & (value > DARK) & (uneven < EVEN * value)] // 15)
    return int(np.sum(areas >= LEAST_AREA_PX))


def _fitted(patches: np.ndarray) -> Correction | None:
    """None if no change of light or camera makes these the chart's colours."""
    usable = np.all((patches > UNCLIPPED[0]) & (patches < UNCLIPPED[1]), axis=1)
    if usable.sum() < FEWEST_PATCHES:
        return None
    stored, true = np.interp(patches[usable], np.arange(256), LINEAR), true_patches()[usable]
    weights = true.mean(axis=1, keepdims=True) ** (-2 / 3)  # the slope of L*, so that dark patches count

    def misfit(colours: np.ndarray) -> float:
        return float(np.linalg.norm(lab(colours) - lab(true), axis=1).mean())

    def at_power(power: float) -> Correction:
        matrix = np.linalg.lstsq(weights * stored**power, weights * true)[0]
        return Correction(float(power), matrix.T, misfit(stored), misfit(stored**power @ matrix))

    best = min(map(at_power, POWERS), key=lambda one: one.after)
    return best if best.after < MOST_MISFIT else None
