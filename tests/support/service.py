"""A service on free loopback ports: in a thread beside its bench, or as `polarig serve`."""

import json
import subprocess
import sys
import threading
import time
from contextlib import contextmanager
from dataclasses import dataclass, replace

from polarig.controller import Client, Controller, Simulation
from polarig.controller.dry_run.stage import staged
from polarig.controller.monitor.feed import Feed
from polarig.controller.monitor.web import WebServer
from polarig.controller.service.server import Service
from polarig.controller.service.sockets import Sockets
from polarig.sim.bench import Bench
from support.rigs import small_rig

PATIENCE = 30


@dataclass
class Served:
    address: str
    publish: str
    service: Service
    controller: Controller
    bench: Bench

    def client(self, name=None, **options):
        return Client(self.address, name=name, **{"timeout": PATIENCE} | options)


@contextmanager
def controlling(spec=None, **simulation):
    """Yield a controller, and the bench behind it."""
    spec = spec or small_rig()
    with staged(spec, Simulation(**simulation)) as stage, stage.rig() as rig:
        # Without the bench, a run skips the slow search for the true optimum.
        yield Controller(spec, rig, replace(stage, bench=None), None, "stop", None), stage.bench


@contextmanager
def serving(spec=None, *, keys=None, port=0, simulation=None, **options):
    with (
        Sockets("127.0.0.1", port, 0, keys) as sockets,
        controlling(spec, **simulation or {}) as (controller, bench),
    ):
        service = Service(controller, sockets, **options)
        thread = threading.Thread(target=service.run)
        thread.start()
        try:
            yield Served(*map(str, vars(sockets.endpoints).values()), service, controller, bench)
        finally:
            service.close()
            thread.join()


@contextmanager
def monitoring(address, timeout=PATIENCE):
    """Yield the web server of a monitor that watches `address`."""
    with (
        Client(address, timeout=timeout) as client,
        Feed(client) as feed,
        WebServer(client, feed, 0) as web,
        answering(web),
    ):
        yield web


@contextmanager
def answering(server):
    thread = threading.Thread(target=server.serve_forever, args=[0.02])
    thread.start()
    try:
        yield
    finally:
        server.shutdown()
        thread.join()


@contextmanager
def launched(*arguments):
    """Yield a `polarig` process that serves something, and what it announced."""
    command = [sys.executable, "-m", "polarig.controller", *map(str, arguments), "--json"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, **pipes) as process:
        try:
            line = process.stdout.readline()
            assert line, process.stderr.read()
            yield process, json.loads(line)
        finally:
            process.kill()


def until(condition):
    deadline = time.monotonic() + PATIENCE
    while not (found := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.01)
    return found


def first(subscription, condition):
    deadline = time.monotonic() + PATIENCE
    while not condition(message := subscription.receive()):
        assert time.monotonic() < deadline, "no such message came"
    return message
