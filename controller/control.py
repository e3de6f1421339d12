"""The in-process interface: open a rig in a `with`, optimize, read the result."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

from polarig.calibration import Calibration, load_calibration
from polarig.controller.dry_run.scoring import truth_of
from polarig.controller.dry_run.simulation import Simulation
from polarig.controller.dry_run.stage import Stage, staged
from polarig.controller.loop.exploring import Progress
from polarig.controller.loop.result import Request, RunResult
from polarig.controller.loop.run import Knowledge, require_phase, run_loop
from polarig.controller.loop.survey import OnFault, with_fault_hint
from polarig.controller.record.folder import BenchRecord, RunFolder
from polarig.controller.record.journal import Journal
from polarig.drivers.rig import Rig
from polarig.model.errors import AntennaError, InputError
from polarig.model.rig import RigSpec, load_rig


def _silently(stage: str, done: int, total: int) -> None:
    pass


class Controller:
    """A connected rig and what is known about it. `open_rig` makes one."""

    def __init__(
        self,
        spec: RigSpec,
        rig: Rig,
        stage: Stage,
        calibration: Calibration | None,
        on_fault: OnFault,
        absent: AntennaError | None,
    ) -> None:
        self.spec, self.rig = spec, rig
        self._stage, self._on_fault, self._absent = stage, on_fault, absent
        self.use_calibration(calibration)

    def use_calibration(self, calibration: Calibration | None) -> None:
        """Apply a calibration from now on. One from another rig or frequency is refused."""
        if calibration:
            # A bus with a dead servo on it cannot list its servos as it once did.
            identities = {
                name: identity
                for name, identity in self.rig.identities.items()
                if not (self._absent and name in self.spec.buses)
            }
            calibration.check_matches(self.spec, identities)
        self.rig.gimbals.set_alignment(calibration.alignment(self.spec) if calibration else None)
        self.calibration, self.knowledge = calibration, Knowledge.of(self.spec, calibration)

    def optimize(
        self,
        rates: float | Sequence[float] | None = None,
        *,
        scheme: str = "joint",
        method: str = "direct",
        out: str | Path | None = None,
        progress: Progress = _silently,
    ) -> RunResult:
        """Run the closed loop, and leave the rig set to the result with the sounder off.

        `rates` in bit/s/Hz are one for all users or one each, and default to the rig file's. With
        `out`, everything is recorded in that folder as it happens. Check the result's `status`.
        """
        require_phase(self.spec)
        how = {"scheme": scheme, "method": method, "on_fault": self._on_fault}
        request = Request.for_rig(self.spec, rates, **how)
        if out is None:
            return self._run(request, Journal(), progress)
        simulation = self._stage.simulation
        folder = RunFolder.create(
            Path(out),
            self.spec,
            self.calibration,
            simulation.loaded_scene if simulation else None,
            request=request,
            identities=self.rig.identities,
            simulated=self.rig.simulated,
            bench=simulation
            and BenchRecord(seed=simulation.seed, impairments=simulation.impairments),
        )
        return self._run_recorded(folder, request, progress)

    def resume(self, run: str | Path, *, progress: Progress = _silently) -> RunResult:
        """Finish a run that was stopped, once the channel proves unchanged."""
        folder = RunFolder.open(run)
        check_resumable(folder, self.spec)
        if folder.calibration != self.calibration:
            raise InputError(f"{run} began with another calibration: open the rig with that one")
        if folder.record.simulated != self.rig.simulated:
            raise InputError(f"{run} cannot mix readings from simulated devices and a lab's own")
        request = replace(folder.record.request, on_fault=self._on_fault)
        return self._run_recorded(folder, request, progress)

    def _run_recorded(self, folder: RunFolder, request: Request, progress: Progress) -> RunResult:
        with folder.running() as journal:
            result = self._run(request, journal, progress)
            folder.finish(result)
        return result

    def _run(self, request: Request, journal: Journal, progress: Progress) -> RunResult:
        result = run_loop(self.rig, self.knowledge, request, journal, progress, self._absent)
        if self._stage.bench is None:
            return result
        return replace(result, truth=truth_of(self._stage.bench, result))


@contextmanager
def open_rig(
    rig: str | Path | RigSpec,
    *,
    sim: bool | Simulation | None = None,
    calibration: str | Path | Calibration | None = None,
    on_fault: OnFault = "stop",
    trace: str | Path | None = None,
) -> Iterator[Controller]:
    """Connect to a rig, or with `sim` to a simulated one. Connecting moves nothing.

    When an antenna is dead or jammed, `on_fault` stops the work, drops that antenna, or freezes
    it where it stands. However the `with` ends, the gimbals hold still and RF is off.
    """
    spec = rig if isinstance(rig, RigSpec) else load_rig(rig)
    if isinstance(calibration, str | Path):
        calibration = load_calibration(calibration)
    if calibration:
        calibration.check_matches(spec)
    log = Path(trace) if trace else None
    with staged(spec, Simulation() if sim is True else sim or None) as stage, ExitStack() as stack:
        absent = None
        try:
            connected = stack.enter_context(stage.rig(trace=log))
        except AntennaError as error:
            if on_fault == "stop":
                raise with_fault_hint(error) from None
            absent = error
            connected = stack.enter_context(stage.rig(trace=log, absent=error.antennas))
        yield Controller(spec, connected, stage, calibration, on_fault, absent)


def check_resumable(folder: RunFolder, spec: RigSpec) -> None:
    """The rig may have moved to other addresses, but must otherwise be the same."""
    if folder.record.status == "ok":
        raise InputError(f"{folder.path} has finished: `polarig resolve` re-solves it offline")
    began = folder.rig
    if began.addresses.keys() == spec.addresses.keys():
        began = began.at_addresses(spec.addresses)
    if changed := [key for key, value in began if getattr(spec, key) != value]:
        raise InputError(f"the rig's {', '.join(changed)} changed since {folder.path} began")
