import numpy as np
import pytest

from modelling.errors import FitError
from modelling.robust import consensus, reweighted, robust_scale


def spoilt_line(share):
    random = np.random.default_rng(1)
    x = np.linspace(0, 10, 400)
    wild = random.random(400) < share
    return x, 2 * x + 1 + random.normal(0, 0.05, 400) + wild * random.uniform(1, 30, 400), wild


@pytest.mark.parametrize(("share", "threshold"), [(0.4, None), (0.7, 0.15)])
def test_a_line_is_found_among_outliers(share, threshold):
    x, y, wild = spoilt_line(share)

    def residuals(line):
        return y - np.polyval(line, x)

    start = consensus(
        lambda sample: np.polyfit(x[sample], y[sample], 1),
        residuals,
        count=400,
        sample_size=2,
        trials=100,
        threshold=threshold,
    )
    fit = reweighted(start.model, lambda _, weights: np.polyfit(x, y, 1, w=weights**0.5), residuals, scale=start.scale)
    assert fit.model == pytest.approx([2, 1], abs=0.03)
    assert not fit.inliers[wild].any()
    assert fit.inliers[~wild].mean() > 0.98


def test_the_scale_is_the_standard_deviation():
    assert robust_scale(np.random.default_rng(0).normal(0, 2, 5000)) == pytest.approx(2, rel=0.05)


@pytest.mark.parametrize("count", [1, 10])
def test_too_few_or_degenerate_points_are_refused(count):
    with pytest.raises(FitError):
        consensus(lambda _: None, np.asarray, count=count, sample_size=2, trials=3)
