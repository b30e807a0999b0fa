import sys

import cv2
from threadpoolctl import threadpool_info, threadpool_limits

from turnscan.runtime import threads


def counts():
    return {cv2.getNumThreads(), *(pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas")}


def test_calls_that_overlap_give_the_libraries_their_threads_back(monkeypatch):
    monkeypatch.setattr(threads, "_callers", 0)  # the tests themselves run under these limits
    monkeypatch.setattr(threads, "_restore", type(threads._restore)())
    usual, switch_s = cv2.getNumThreads(), sys.getswitchinterval()
    sys.setswitchinterval(0.004)
    cv2.setNumThreads(2)
    with threadpool_limits(limits=2, user_api="blas"):
        before, first, second = counts(), threads.own_threads_only(), threads.own_threads_only()
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        during = counts()
        second.__exit__(None, None, None)
        after, after_s = counts(), sys.getswitchinterval()
    sys.setswitchinterval(switch_s)
    cv2.setNumThreads(usual)
    assert during == {1} and after == before and 2 in before and round(after_s, 4) == 0.004
