from contextlib import ExitStack

import pytest

from support.motion import motion_bench


@pytest.fixture
def make_bench():
    with ExitStack() as stack:
        yield lambda *args, **options: stack.enter_context(motion_bench(*args, **options))


@pytest.fixture
def bench(make_bench):
    """Two pan-tilt-roll gimbals on DYNAMIXEL IDs 1 to 6."""
    return make_bench()


@pytest.fixture(params=["dynamixel", "feetech"])
def servo_bench(request, make_bench):
    return make_bench(servos=request.param)


@pytest.fixture(params=["dynamixel", "feetech", "text"])
def any_bench(request, make_bench):
    return make_bench(servos=request.param)
