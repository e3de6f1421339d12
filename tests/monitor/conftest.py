import pytest

from support.service import monitoring, serving


@pytest.fixture
def served():
    with serving(simulation={"impairments": "none"}) as served:
        yield served


@pytest.fixture
def web(served):
    with monitoring(served.address) as web:
        yield web
