import threading
from concurrent.futures import CancelledError

import pytest

from turnscan.reconstruction import rehearsal


def test_the_rehearsal_reaches_a_solid_unless_the_scan_is_over(monkeypatch):
    """In use its failure is ignored, so only this shows that it gets through every stage."""
    solve, solved, over = rehearsal.model_survey, [], threading.Event()
    monkeypatch.setattr(rehearsal, "model_survey", lambda *given, **named: solved.append(solve(*given, **named)))
    rehearsal.rehearse(over)
    over.set()
    with pytest.raises(CancelledError):
        rehearsal.rehearse(over)
    assert len(solved) == 1
