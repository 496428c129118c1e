import pytest


@pytest.fixture(scope="session")
def expected():
    """Of the in-process controller that all others here are twins of."""
    from hosting.hosting_support import ladder
    from scenario_protocol import Sut, run
    from support import TtcAeb

    results = run(ladder(), Sut("twin", TtcAeb))
    # From a TTC of 1.2 s, or a tick later, 9 m/s² stops short up to 19.8 to 21.6 m/s.
    assert list(results.cases.outcome) == ["avoided"] * 3 + ["mitigated"] * 3
    return results
