"""The choice of a simulated bench."""

from dataclasses import dataclass
from pathlib import Path

from polarig.model.rig import RigSpec
from polarig.model.scene import Scene, load_scene
from polarig.sim.bench import Bench
from polarig.sim.clock import RealClock, VirtualClock


@dataclass(frozen=True)
class Simulation:
    """A bench in `scene`, or else in a Table I draw. The same seed is the same bench.

    `impairments` is "none", "typical" or "harsh". `faults` are written as for `--fault`.
    """

    scene: Scene | Path | str | None = None
    seed: int = 0
    impairments: str = "typical"
    faults: tuple[str, ...] = ()
    real_time: bool = False

    def bench(self, rig: RigSpec) -> Bench:
        return Bench(
            rig,
            scene=load_scene(self.scene) if isinstance(self.scene, Path | str) else self.scene,
            seed=self.seed,
            impairments=self.impairments,
            faults=self.faults,
            clock=RealClock() if self.real_time else VirtualClock(),
        )
