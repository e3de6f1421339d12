from contextlib import contextmanager

from polarig.controller.dry_run.simulation import Simulation
from polarig.controller.dry_run.stage import staged


@contextmanager
def simulated(spec, *, alignment=None, **simulation):
    """Yield a connected rig and the bench behind it."""
    with staged(spec, Simulation(**simulation)) as stage, stage.rig(alignment=alignment) as rig:
        yield rig, stage.bench
