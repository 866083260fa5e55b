import pytest

from sparkling_core._support.threads import parallel_map


def test_an_error_on_any_thread_reaches_the_caller(monkeypatch):
    monkeypatch.setenv("SPARKLING_THREADS", "3")
    assert parallel_map(lambda x: x * x, range(50)) == [x * x for x in range(50)]
    with pytest.raises(ZeroDivisionError):
        parallel_map(lambda x: 1 / (x - 20), range(50))
