"""Scores a finished run against the simulated bench's truth."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from polarig.controller.loop.capability import Capability
from polarig.controller.loop.polishing import polish
from polarig.controller.loop.result import RunResult, Truth
from polarig.controller.solvers import Problem, least_power
from polarig.controller.solvers.codes import solve_on_codes
from polarig.model.arrays import Complex, Real
from polarig.model.channel import link_gains, rates_of, sinrs
from polarig.model.errors import UnreachableError
from polarig.sim.bench import Bench


def truth_of(bench: Bench, result: RunResult) -> Truth:
    beamformers = result.configuration.beamformers
    with bench.clock.lock:
        configuration = bench.true_configuration(beamformers)
        rates = rates_of(sinrs(bench.true_gains(), beamformers, bench.rig.noise))
    return Truth(configuration, rates, optimum(bench, result))


def optimum(bench: Bench, result: RunResult) -> float:
    """The least watts found with perfect knowledge of the bench, with no margin and no reserve.

    A thorough search on the true scene gives one start, and the run's own answer another; both
    are then polished on the true elements. Fine codes count as continuous. Antennas that the run
    dropped or froze are dropped or frozen here too.
    """
    with bench.clock.lock:
        scene, feeds, true_channel = bench.air.scene, bench.air.feeds, bench.air.channel
        rotations, codes = bench.mechanics.rotations(), bench.rack.codes()
    rig, antennas = bench.rig, np.arange(scene.antennas)
    capability = Capability(rig, feeds, result.request.scheme)
    working = ~np.isin(antennas, result.dropped)[:, None, None]
    reached = capability.configuration(rotations, codes)
    problem = Problem(
        replace(scene, transfer=scene.transfer * working[..., None]),
        np.array(result.request.rates),
        rig.noise,
        float(bench.flaws.radiators.directivity.mean()),
        rig.array.max_tilt,
        capability.freedom,
        reached,
        rig.gimbals.kinematics,
        np.isin(antennas, result.dropped + result.frozen),
    )

    def channel(poses: Real) -> Complex:
        return true_channel(poses) * working

    gains = link_gains(channel(rotations), reached.tx_polarization, reached.rx_polarization)
    powers = [least_power(gains, problem.targets, problem.noise).power]
    starts = [reached, solve_on_codes(problem, feeds, effort="thorough")[0].configuration]
    problem = capability.continuous_part(problem)
    for start in starts:
        with suppress(UnreachableError):
            powers.append(polish(problem, channel, start, bench.flaws.alignment.mount).power)
    return min(powers)
