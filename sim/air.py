"""The hidden physics: from where the antennas are and what the parts are set to, to link gains."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, Generic, TypeVar

import numpy as np

from polarig.model.arrays import Complex, Real
from polarig.model.channel import link_gains
from polarig.model.feeds import Codes, FeedModel
from polarig.model.geometry import direction
from polarig.model.layout import free_space
from polarig.model.rig import RigSpec
from polarig.model.scene import Scene
from polarig.sim.clock import BenchClock
from polarig.sim.faults import FaultPlan
from polarig.sim.flaws import Flaws

FAULTS = {
    "element-dead": "an antenna stops radiating",
    "element-drift": "an antenna's V arm loses 1.5 dB and turns by 12 degrees",
    "recabled": "both cables of an antenna are replaced by others of a different length",
    "probe-reflection": "a reflector stands near the calibration probes",
}
_ARM_CHANGES = {
    "element-dead": np.array([1e-6, 1e-6]),
    "element-drift": np.array([1, 10 ** (-1.5 / 20) * np.exp(-1j * np.radians(12))]),
    "recabled": np.exp(-1j * np.radians([70, 190])),
}
_REFLECTOR, _REFLECTION = np.array([[1.2, -0.9, 1.5]]), -0.25
_DRIFT_STEP = 0.5

T = TypeVar("T")


class _Latest(Generic[T]):
    """A function's last result, kept while it is called with the very same objects."""

    def __init__(self, function: Callable[..., T]) -> None:
        self._function = function
        self._arguments: tuple[Any, ...] = ()
        self._identities: tuple[int, ...] = ()

    def __call__(self, *arguments: Any) -> T:
        if (identities := tuple(map(id, arguments))) != self._identities:
            self._result = self._function(*arguments)
            self._arguments, self._identities = arguments, identities
        return self._result


class Air:
    """`scene_at` gives the users' scene at a bench time. Probes stand in free space."""

    def __init__(
        self,
        rig: RigSpec,
        scene_at: Callable[[float], Scene],
        flaws: Flaws,
        clock: BenchClock,
        faults: FaultPlan,
    ) -> None:
        self._rig, self._scene_at, self._flaws = rig, scene_at, flaws
        self._clock, self._faults = clock, faults
        self._probe_scene = _probe_scene(rig, reflected=False)
        self._damage = np.ones((rig.array.count, 2), complex)
        self._aged_at = -1
        self._age()
        self._to_users = _Latest(flaws.radiators.port_channels)
        self._to_probes = _Latest(flaws.radiators.port_channels)
        self._user_gains = _Latest(_through_feeds)
        self._probe_gains = _Latest(self._at_probes)

    @property
    def scene(self) -> Scene:
        return self._scene_at(self._clock.now())

    @property
    def feeds(self) -> FeedModel:
        """The true gains of every part at this moment, with drift and damage."""
        self._age()
        return self._feeds

    @property
    def channel(self) -> Callable[[Real], Complex]:
        """The users' true port channels (K,M,2,2) at this moment, for any rotations."""
        return partial(self._flaws.radiators.port_channels, self.scene)

    def user_gains(self, rotations: Real, codes: Codes) -> Complex:
        """h (K,M)."""
        return self._user_gains(self._to_users(self.scene, rotations), self.feeds, codes)

    def gain(self, receiver: int, antenna: int, rotations: Real, codes: Codes) -> complex:
        probe = receiver - self._rig.users.count
        if probe < 0:
            return complex(self.user_gains(rotations, codes)[receiver, antenna])
        feeds = self.feeds
        channels = self._to_probes(self._probe_scene, rotations)
        return complex(self._probe_gains(channels, feeds, codes)[probe, antenna])

    def _at_probes(self, channels: Complex, feeds: FeedModel, codes: Codes) -> Complex:
        fields = np.sum(channels[:, :, 0] * feeds.tx_polarization(codes), axis=-1)
        gains: Complex = self._probe_paths[:, None] * fields
        return gains

    def _age(self) -> None:
        """Bring drift and damage up to date, in steps too fine to measure."""
        step = int(self._clock.now() / _DRIFT_STEP)
        if step == self._aged_at:
            return
        self._aged_at, time, flaws = step, step * _DRIFT_STEP, self._flaws
        self._suffer_faults()
        sending = flaws.source_drift.gains(time) * flaws.antenna_drift.gains(time)
        users, probes = np.split(flaws.receiver_drift.gains(time), [self._rig.users.count])
        self._probe_paths = probes * flaws.probe_gains
        self._feeds = replace(
            flaws.feeds,
            coupling=flaws.feeds.coupling * (sending[:, None] * self._damage)[:, None, :],
            rx_shifter=flaws.feeds.rx_shifter * users[:, None, None],
        )

    def _suffer_faults(self) -> None:
        for kind, change in _ARM_CHANGES.items():
            for antenna in range(self._rig.array.count):
                if self._faults.strikes(kind, str(antenna + 1)):
                    self._damage[antenna] *= change
        if self._faults.strikes("probe-reflection"):
            self._probe_scene = _probe_scene(self._rig, reflected=True)


def _through_feeds(channels: Complex, feeds: FeedModel, codes: Codes) -> Complex:
    return link_gains(channels, feeds.tx_polarization(codes), feeds.rx_polarization(codes))


def _probe_scene(rig: RigSpec, reflected: bool) -> Scene | None:
    """The probes as receivers that use only their first port."""
    if not rig.probes:
        return None
    ports = np.zeros((len(rig.probes), 2, 3))
    ports[:, 0] = [10 ** (p.gain / 20) * direction(np.pi / 2, p.polarization) for p in rig.probes]
    positions = np.array([probe.position for probe in rig.probes])
    layout = replace(free_space(rig.frequency, rig.antenna_positions, positions), user_ports=ports)
    if reflected:
        coupling = np.tile(_REFLECTION * np.eye(2), (len(ports), 1, 1, 1)).astype(complex)
        layout = replace(layout, scatterers=_REFLECTOR, coupling=coupling)
    return layout.scene()
