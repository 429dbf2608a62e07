import pytest

from tests.panels import dense


@pytest.fixture(scope="session")
def _whole():
    return dense.whole_panel()


@pytest.fixture
def frame(_whole):
    """17 sites in 7 periods, with a sixth of the pairs absent."""
    return _whole.query("period < 7 and site != 's17'").iloc[20:].copy()


@pytest.fixture
def rest(_whole, frame):
    """The gaps of `frame`, one more site, and two more periods."""
    return _whole.drop(frame.index)


@pytest.fixture(params=["lag", "error", "sarar", "matern", "none"])
def spatial(request):
    return request.param
