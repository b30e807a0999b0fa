"""The eight surface types, from the signs of mean and Gaussian curvature (Jain et al., section 13.8.1)."""

import numpy as np
from scipy import ndimage

# By equation 13.101, with z upwards. No surface has the label 6: a mean curvature of 0 and a positive Gaussian one.
TYPES = {
    1: "saddle ridge",
    2: "ridge",
    3: "peak",
    4: "minimal",
    5: "flat",
    7: "saddle valley",
    8: "valley",
    9: "pit",
}
DERIVATIVES = ((1, 0), (0, 1), (2, 0), (1, 1), (0, 2))  # their orders in x and y
_NEGLIGIBLE = 0.06  # a curvature below this share of the larger principal one counts as zero
_ZERO_SIGMAS = 3  # and so does one within the filters' own noise


def surface_types(depth_mm: np.ndarray, step_mm: np.ndarray, *, noise_mm: float, window: int = 7) -> np.ndarray:
    """Each node's key in `TYPES`, from separable least-squares filters; 0 where the window holds a NaN."""
    powers = np.vander(np.arange(window) - window // 2, 3, increasing=True)
    filters = [*np.linalg.pinv(powers[:, :2]), 2 * np.linalg.pinv(powers)[2]]
    derivatives = [
        ndimage.correlate1d(ndimage.correlate1d(depth_mm, filters[in_x], axis=1), filters[in_y], axis=0)
        / np.prod(step_mm ** [in_x, in_y])
        for in_x, in_y in DERIVATIVES
    ]
    error_per_mm = noise_mm * np.linalg.norm(filters[2]) * np.linalg.norm(filters[0]) / step_mm.min() ** 2
    types = classify(np.array(derivatives), zero_per_mm=float(_ZERO_SIGMAS * error_per_mm))
    return np.where(ndimage.minimum_filter(np.isfinite(depth_mm), window, mode="constant"), types, 0)


def classify(derivatives: np.ndarray, *, zero_per_mm: float) -> np.ndarray:
    """Keys in `TYPES` from fx, fy, fxx, fxy and fyy. Second derivatives below `zero_per_mm` may be noise."""
    fx, fy, fxx, fxy, fyy = np.nan_to_num(derivatives)
    stretch = 1 + fx**2 + fy**2
    mean = ((1 + fy**2) * fxx + (1 + fx**2) * fyy - 2 * fx * fy * fxy) / (2 * stretch**1.5)  # equation 13.100
    gauss = (fxx * fyy - fxy**2) / stretch**2
    larger = np.abs(mean) + np.sqrt(np.maximum(mean**2 - gauss, 0))
    zero = np.maximum(zero_per_mm / np.sqrt(stretch), _NEGLIGIBLE * larger)
    sign_k = np.sign(gauss) * (np.abs(gauss) > zero * larger)
    sign_h = np.sign(mean) * np.where(sign_k < 0, np.abs(mean) > zero, larger > zero)
    return (1 + 3 * (1 + sign_h) + (1 + sign_k)).astype(int)
