"""Our own threads fill the cores. The libraries' idle ones would only spin beside them."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import cv2
from threadpoolctl import threadpool_limits

from modelling.nurbs.basis import Basis


@contextmanager
def own_threads_only() -> Iterator[None]:
    usual = cv2.getNumThreads()
    cv2.setNumThreads(1)
    try:
        with threadpool_limits(limits=1, user_api="blas"):
            yield
    finally:
        cv2.setNumThreads(usual)


@contextmanager
def warming_up() -> Iterator[None]:
    """Start numba beside other work: it is slow to start, and needs only one core for it."""
    with ThreadPoolExecutor(1) as aside:
        aside.submit(Basis.uniform(4).local, [0.0])
        yield
