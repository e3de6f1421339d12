"""Users that walk, turn and are blocked: a scene as a function of bench time."""

import math
from bisect import bisect_right
from dataclasses import dataclass, replace

import numpy as np

from polarig.model.arrays import Real
from polarig.model.errors import InputError
from polarig.model.geometry import about_axis, direction
from polarig.model.layout import Layout
from polarig.model.scene import Scene

_NEAREST, _FARTHEST, _SECTOR = 30.0, 60.0, np.radians(70)
_BLOCKED_EVERY, _BLOCKED_FOR, _SHADOW_EDGE = 20.0, 2.0, 0.3


@dataclass(frozen=True)
class Mobility:
    """Every user walks at `walk` m/s and turns at `turn` rad/s.

    Once in every 20 s, something takes `blockage` dB off each user's strongest path for 2 s.
    """

    walk: float = 0.0
    turn: float = 0.0
    blockage: float = 0.0

    def __post_init__(self) -> None:
        limits = {
            "walk": (30, "30 m/s"),
            "turn": (4 * np.pi, "720 deg/s"),
            "blockage": (60, "60 dB"),
        }
        for name, (most, words) in limits.items():
            if not 0 <= getattr(self, name) <= most:
                raise InputError(f"{name} must be from 0 to {words}")

    def __bool__(self) -> bool:
        return bool(self.walk or self.turn or self.blockage)


class MovingScene:
    """Call it with a bench time. Walking needs a layout, since a scene holds no geometry."""

    def __init__(self, start: Layout | Scene, mobility: Mobility, seed: int) -> None:
        if mobility.walk and isinstance(start, Scene):
            raise InputError(
                "users cannot walk in a scene file, which holds the paths to one spot only: "
                "leave out the scene for a Table I draw, or use turning and blockage alone"
            )
        self._start, self._mobility, self._seed = start, mobility, seed
        self._still = start if isinstance(start, Scene) else start.scene()
        turning, *walking = np.random.default_rng([seed, 0x3A1C]).spawn(1 + self._still.users)
        self._senses = turning.choice([-1.0, 1.0], self._still.users)
        self._routes = list(map(_Route, self._still.user_positions, walking))
        strengths = np.sum(np.abs(self._still.transfer) ** 2, axis=(1, 3, 4))
        self._strongest = np.arange(strengths.shape[1]) == strengths.argmax(axis=1)[:, None]
        self._latest = math.nan, self._still

    def __call__(self, time: float) -> Scene:
        latest = self._latest
        if time != latest[0]:
            self._latest = latest = time, self._scene(time)
        return latest[1]

    def _scene(self, time: float) -> Scene:
        scene, mobility = self._still, self._mobility
        if mobility.walk and isinstance(self._start, Layout):
            positions = np.array([route.at(mobility.walk * time) for route in self._routes])
            scene = replace(self._start, user_positions=positions).scene()
        transfer = scene.transfer
        if mobility.turn:
            # A user turns its antenna in the plane of its two ports.
            ports = about_axis("z", -self._senses * mobility.turn * time)[:, :2, :2]
            transfer = ports[:, None, None] @ transfer
        if mobility.blockage:
            loss = mobility.blockage * self._shadow(time)[:, None] * self._strongest
            transfer = transfer * 10 ** (-loss / 20)[:, None, :, None, None]
        return replace(scene, transfer=transfer)

    def _shadow(self, time: float) -> Real:
        """How deep (K,) each user stands in shadow, from 0 to 1."""
        period, since = divmod(time, _BLOCKED_EVERY)
        rng = np.random.default_rng([self._seed, 0xB10C, int(period)])
        begins = rng.uniform(0, _BLOCKED_EVERY - _BLOCKED_FOR, self._still.users)
        inside = np.minimum(since - begins, begins + _BLOCKED_FOR - since)
        depth: Real = np.sin(np.pi / 2 * np.clip(inside / _SHADOW_EDGE, 0, 1)) ** 2
        return depth


class _Route:
    """Straight lines between random waypoints, never leaving the region of Table I."""

    def __init__(self, start: Real, rng: np.random.Generator) -> None:
        self._rng, self._waypoints, self._walked = rng, [start], [0.0]

    def at(self, metres: float) -> Real:
        while self._walked[-1] <= metres:
            self._extend()
        leg = bisect_right(self._walked, metres)
        (a, b), (begin, end) = self._waypoints[leg - 1 : leg + 1], self._walked[leg - 1 : leg + 1]
        return a + (b - a) * (metres - begin) / (end - begin)

    def _extend(self) -> None:
        here = self._waypoints[-1]
        while True:
            distance, polar, azimuth = self._rng.uniform(
                [_NEAREST, 0, 0], [_FARTHEST, _SECTOR, 2 * np.pi]
            )
            step = distance * direction(polar, azimuth) - here
            closest = here + step * np.clip(-(here @ step) / (step @ step), 0, 1)
            if np.linalg.norm(closest) >= min(_NEAREST, float(np.linalg.norm(here))) - 1e-9:
                break
        self._waypoints.append(here + step)
        self._walked.append(self._walked[-1] + float(np.linalg.norm(step)))
