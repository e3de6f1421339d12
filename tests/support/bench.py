from contextlib import contextmanager

from polarig.controller.dry_run.simulation import Simulation
from polarig.controller.dry_run.stage import staged


class Watched(Simulation):
    """A simulation that keeps its bench for the test to look at."""

    def bench(self, rig):
        vars(self)["running"] = super().bench(rig)
        return self.running


@contextmanager
def simulated(spec, *, alignment=None, **simulation):
    """Yield a connected rig and the bench behind it."""
    with staged(spec, Simulation(**simulation)) as stage, stage.rig(alignment=alignment) as rig:
        yield rig, stage.bench
