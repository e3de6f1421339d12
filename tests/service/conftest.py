import pytest
import zmq

from support.service import PATIENCE, serving


@pytest.fixture
def served():
    with serving() as served:
        yield served


@pytest.fixture
def client(served):
    with served.client("alice") as client:
        yield client


@pytest.fixture
def plain_socket():
    """Makes bare ZeroMQ sockets, as a program in another language would."""
    context, sockets = zmq.Context(), []

    def make(kind, address=None):
        sockets.append(socket := context.socket(kind))
        socket.linger, socket.rcvtimeo = 0, 1000 * PATIENCE
        if address:
            socket.connect(address)
        return socket

    yield make
    context.destroy()
