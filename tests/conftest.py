import pytest


@pytest.fixture(autouse=True)
def _outside_ci(monkeypatch):
    """The runs that tests start must not take this project's CI for their own."""
    monkeypatch.delenv("CI", raising=False)
    monkeypatch.delenv("GITHUB_STEP_SUMMARY", raising=False)
    monkeypatch.delenv("PYTEST_XDIST_WORKER", raising=False)
    monkeypatch.setenv("COLUMNS", "80")
