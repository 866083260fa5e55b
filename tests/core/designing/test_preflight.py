import pytest

from sparkling_core import Job, Protocol, Registry, SparklingWarning
from sparkling_core.designing.preflight import preflight


def test_a_quadratic_backend_on_a_large_job_warns_with_an_estimate(monkeypatch):
    monkeypatch.setattr("sparkling_core._support.memory.available_bytes", lambda: 10**12)
    with pytest.warns(SparklingWarning, match=r"'direct' would take roughly [\d,]+ (days|hours) for 8,392,704"):
        preflight(Job(Protocol.load("full-3d-3t", {"backend.name": "direct"}), Registry()))
