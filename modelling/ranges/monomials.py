"""Bivariate polynomials (Jain et al., equation 13.99). Terms come by rising order: 1, x, y, xx, xy, yy, ..."""

import numpy as np


def powers(order: int) -> np.ndarray:
    """Each term's powers of x and y."""
    return np.array([(total - of_y, of_y) for total in range(order + 1) for of_y in range(total + 1)])


def monomials(xy: np.ndarray, order: int) -> np.ndarray:
    """(..., terms) from (..., 2)."""
    x, y = xy[..., 0], xy[..., 1]
    terms = [np.ones_like(x)]
    for total in range(1, order + 1):
        terms += [*(term * x for term in terms[-total:]), terms[-1] * y]
    return np.stack(terms, axis=-1)
