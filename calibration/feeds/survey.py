"""Finding, for each antenna's or user's parts, a link on which both arms are strong."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from polarig.calibration.arms import Arms
from polarig.calibration.feeds.design import Network
from polarig.calibration.poses import fanned, rolled
from polarig.calibration.results import Setting
from polarig.calibration.settings import codes_of, distinct_settings
from polarig.calibration.station import Station, Step, all_links
from polarig.model.arrays import Complex, Integer, Real
from polarig.model.feeds import Codes

LOOKS = 8
"""Directions in which users are sought."""
_LOPSIDED = 0.03
_CLEAR_OF_NOISE = 8
_LONGER = 16
_SECONDS_PER_USER = 10.0


@dataclass(frozen=True, eq=False)
class Link:
    """A receiver, and an antenna at `joints` (A,), with the `powers` (2,) that the weaker and the
    stronger arm deliver at their reference states. A user's link has the antenna's `setting` too.
    """

    receiver: int
    antenna: int
    joints: Real
    powers: Real
    setting: Setting | None = None


def survey_antennas(station: Station, network: Network) -> list[Link]:
    """Each antenna's best probe; or a user, where no probe sees both its arms."""
    spec = station.spec
    probes, users = range(spec.users.count, spec.receivers), range(spec.users.count)
    poses = [station.home, *rolled(station)]
    if not probes:
        return _best_receivers(station, network, poses, users)
    links = _best_receivers(station, network, poses, probes)
    if any(weak < _LOPSIDED * strong for weak, strong in (link.powers for link in links)):
        others = _best_receivers(station, network, poses[:1], users)
        links = [
            max(pair, key=lambda link: link.powers[0]) for pair in zip(links, others, strict=True)
        ]
    return links


def _best_receivers(
    station: Station, network: Network, poses: Sequence[Real], receivers: Sequence[int]
) -> list[Link]:
    spec, antennas = station.spec, station.spec.array.count
    settings = distinct_settings(spec, quadratic=not station.coherent)
    links = all_links(receivers, range(antennas))
    steps = [
        Step(pose, codes_of(setting, antennas, spec.users.count), links)
        for pose in poses
        for setting in settings
    ]
    batches = station.take("feeds: finding links to the antennas", steps)
    values = np.reshape(
        [each.values for each in batches], (len(poses), len(settings), -1, antennas)
    )
    codes = np.array([(setting.splitter, setting.phase) for setting in settings])
    powers = _arm_powers(network, np.moveaxis(values, 1, -1), codes, station.coherent)
    merit = powers[..., 0].copy()
    merit[0] *= 3  # at home, a reversed servo cannot mislead about the cables
    chosen = []
    for m in range(antennas):
        pose, receiver = np.unravel_index(merit[..., m].argmax(), merit.shape[:2])
        chosen.append(Link(receivers[receiver], m, poses[pose][m], powers[pose, receiver, m]))
    return chosen


def survey_users(station: Station, network: Network) -> list[list[Link]]:
    """Each user's best antenna, pose and polarization, in groups that can be read together."""
    spec = station.spec
    antennas = surveying_antennas(spec.array.count, spec.users.count)
    poses = fanned(station, antennas, LOOKS)
    settings = distinct_settings(spec, quadratic=True)
    powers = np.zeros((spec.users.count, antennas, len(poses), len(settings), 2))
    unclear, seconds = np.arange(spec.users.count), station.shortest
    quiet = Step(
        poses[0], codes_of(settings[0], spec.array.count, len(unclear)), all_links(unclear, [0])
    )
    noise = station.noise("feeds: the users' noise", quiet)
    while unclear.size:
        found, count = _look(station, network, poses, settings, unclear, antennas, seconds)
        powers[unclear] = found
        floor = noise[unclear] / seconds
        floor = _CLEAR_OF_NOISE * floor if station.coherent else np.sqrt(floor)
        unclear = unclear[found[..., 0].max(axis=(1, 2, 3)) < _CLEAR_OF_NOISE * floor]
        seconds *= _LONGER
        if count * seconds > _SECONDS_PER_USER:
            break
    return _grouped(powers, poses, settings)


def surveying_antennas(antennas: int, users: int) -> int:
    return min(antennas, max(LOOKS, users))


def user_phases(network: Network, coherent: bool) -> list[int]:
    """V codes that separate a user's arms, whichever way its shifters count."""
    quarters = (0, 2) if coherent else (0, 1, 2)
    return sorted({quarter * network.phases // 4 for quarter in quarters})


def _look(
    station: Station,
    network: Network,
    poses: Sequence[Real],
    settings: Sequence[Setting],
    users: Integer,
    antennas: int,
    seconds: float,
) -> tuple[Real, int]:
    """Arm powers by user, antenna, pose and setting, and the readings that each user took."""
    spec, phases = station.spec, user_phases(network, station.coherent)
    links, steps = all_links(users, range(antennas)), []
    for pose in poses:
        for setting in settings:
            sent = codes_of(setting, spec.array.count, spec.users.count)
            for phase in phases:
                codes = Codes(sent.splitter, sent.tx_phase, sent.rx_phase + np.array([0, phase]))
                steps.append(Step(pose, codes, links, seconds))
    batches = station.take("feeds: finding links to the users", steps)
    shape = len(poses), len(settings), len(phases), len(users), antennas
    values = np.reshape([batch.values for batch in batches], shape).transpose(3, 4, 0, 1, 2)
    received = np.array([((0, 0), (0, phase)) for phase in phases])
    return _arm_powers(network, values, received, station.coherent), len(steps) * antennas


def _grouped(powers: Real, poses: Sequence[Real], settings: Sequence[Setting]) -> list[list[Link]]:
    """The weakest user chooses first, and no antenna serves two users of a group."""
    users, antennas = powers.shape[:2]
    order = np.argsort(powers[..., 0].max(axis=(1, 2, 3)), kind="stable").tolist()
    groups: list[list[Link]] = []
    for first in range(0, users, antennas):
        groups.append([])
        for user in order[first : first + antennas]:
            merit = powers[user, ..., 0].copy()
            merit[[link.antenna for link in groups[-1]]] = -np.inf
            m, pose, setting = map(int, np.unravel_index(merit.argmax(), merit.shape))
            groups[-1].append(
                Link(user, m, poses[pose][m], powers[user, m, pose, setting], settings[setting])
            )
    return groups


def _arm_powers(network: Network, values: Complex, codes: Integer, coherent: bool) -> Real:
    """The weaker and the stronger arm's power (...,2), from readings (...,S) at `codes` (S,2,2)."""
    reference = np.where(network.wired, network.strongest, 1)
    arms = Arms.solve(values, network.arms(codes) / reference, coherent)
    if not network.wired.all():
        powers = arms.powers[..., [network.wired.argmax()] * 2]
    elif coherent or network.splits > 1:
        powers = np.sort(arms.powers, axis=-1)
    else:
        powers = arms.unshared_powers()
    return np.maximum(powers, 1e-40)
