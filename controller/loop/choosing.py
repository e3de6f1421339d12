"""The second stage of a run: propose poses from the fit, try them, and keep the best."""

from dataclasses import dataclass, replace

import numpy as np

from polarig.controller.loop.capability import Capability
from polarig.controller.loop.drift import without_drift
from polarig.controller.loop.exploring import SURVEY_SNR, Progress
from polarig.controller.loop.learning import LearnedChannel, learn_channel, plain_elements
from polarig.controller.loop.polishing import polish
from polarig.controller.loop.poses import MOST_POSES, joints_toward, nearby_rotations
from polarig.controller.loop.result import Request, Round
from polarig.controller.loop.silence import check_against
from polarig.controller.loop.soundings import HOME, Sounding, measured_ports, merged, variances
from polarig.controller.loop.survey import Survey
from polarig.controller.solvers import Problem
from polarig.controller.solvers.codes import solve_on_codes
from polarig.model.arrays import Complex, Real
from polarig.model.channel import field_pattern, link_gains
from polarig.model.configuration import Configuration
from polarig.model.decibels import from_db
from polarig.model.elements import Elements
from polarig.model.feeds import Codes
from polarig.model.scene import Scene

_DISAGREEMENT = from_db(-23)
"""The share of a user's channel that the fit may have wrong at a pose that it proposed."""
_WORTH_A_MOVE = from_db(0.03)


@dataclass(frozen=True, eq=False)
class Choice:
    """A pose that was tried, with the best codes for it and the watts that they need there."""

    pose: int
    joints: Real
    codes: Codes
    power: float
    losses: int


class Chooser:
    """`channel` is the latest fit; `rounds` and `convergence` tell how the choice came about."""

    channel: LearnedChannel

    def __init__(
        self, survey: Survey, capability: Capability, elements: Elements, request: Request
    ) -> None:
        self.rounds: list[Round] = []
        self.convergence: tuple[float, ...] = ()
        self._survey, self._capability, self._request = survey, capability, request
        self._elements, self._plain = elements, plain_elements(elements)
        self._gimbals, self._checkpoint = survey.rig.gimbals, survey.rig.context.checkpoint
        self._fits: dict[Elements, LearnedChannel] = {}
        plain = np.ptp(elements.directivity) == 0 and not elements.phase_centre.any()
        self._models = [self._plain] if plain else [self._plain, elements]

    @property
    def scene_fit(self) -> LearnedChannel:
        """The latest fit that a scene file can hold."""
        return self._fits[self._plain]

    def choose(self, progress: Progress, toured: bool) -> Choice:
        """Without a tour behind it there is nowhere to go, and only the codes are chosen."""
        progress("Fitting and solving", 0, 1)
        self._fit()
        if not toured:
            return self._tune(HOME, self._gimbals.joints(), None)
        proposal, tried = self._propose(None), []
        progress("Fitting and solving", 1, 1)
        while True:
            choice, misfit = self._try(proposal)
            tried = [each for each in [*tried, choice] if each.losses == self._survey.losses]
            progress("Trying poses", len(self.rounds), len(self.rounds))
            spare = MOST_POSES - len(self._survey.poses)
            if misfit > _DISAGREEMENT and spare >= 2:
                self._sound(nearby_rotations(self._gimbals.rotations(), len(self.rounds)))
            self._fit()
            best = min(tried, key=lambda each: each.power, default=choice)
            if spare < 1:
                return best
            proposal = self._propose(proposal)
            if proposal.power * _WORTH_A_MOVE > best.power:
                return best

    def _fit(self) -> None:
        survey = self._survey
        soundings = without_drift(survey.soundings, survey.noise_density)
        usable = [each for each in soundings if each.purpose == "survey"]
        for elements in self._models:
            self.channel = self._fits[elements] = learn_channel(
                survey.rig.spec,
                usable,
                survey.noise_density,
                self._capability.feeds,
                elements,
                self._fits.get(elements),
                self._checkpoint,
            )

    def _problem(self, scene: Scene) -> Problem:
        capability, gimbals = self._capability, self._gimbals
        return Problem(
            scene,
            np.array(self._request.rates),
            capability.rig.noise,
            float(self._plain.directivity[0]),
            gimbals.usable_tilt,
            capability.freedom,
            capability.configuration(gimbals.rotations(), capability.fixed_codes),
            gimbals.usable_kinematics,
            gimbals.frozen,
        )

    def _propose(self, previous: Configuration | None) -> Configuration:
        problem = self._problem(self.scene_fit.scene)
        solution, _ = solve_on_codes(
            problem,
            self._capability.feeds,
            method=self._request.method,
            start=previous,
            seed=len(self.rounds),
            checkpoint=self._checkpoint,
        )
        self.convergence = self.convergence or tuple(watts for _, watts in solution.history)
        if self.channel is self.scene_fit:
            return solution.configuration
        if not self._capability.has_fine_codes:
            problem = replace(problem, freedom=replace(problem.freedom, tx="fixed", rx="fixed"))
        polished = (
            polish(
                problem,
                self.channel.port_channels,
                start,
                self._gimbals.alignment.mount,
                self._checkpoint,
                hold_roll=self._capability.roll_is_spare,
            )
            for start in (solution.configuration, previous)
            if start
            and np.array_equal(*(x.rotations[problem.held] for x in (start, problem.resting)))
        )
        return min(polished, key=lambda each: each.power)

    def _try(self, proposal: Configuration) -> tuple[Choice, float]:
        survey, feeds = self._survey, self._capability.feeds
        pose, joints = self._sound(proposal.rotations)
        soundings = merged(survey.at(pose))
        ports = self.channel.port_channels(self._gimbals.rotations())
        expected = [
            link_gains(ports, feeds.tx_polarization(each.codes), feeds.rx_polarization(each.codes))
            for each in soundings
        ]
        check_against(survey, soundings, expected)
        misfit = _misfit(merged(survey.at(pose)), expected, survey.noise_density)
        choice = self._tune(pose, joints, proposal)
        self.rounds.append(Round(proposal.power, choice.power, misfit))
        return choice, misfit

    def _sound(self, rotations: Real) -> tuple[int, Real]:
        pose, capability = max(self._survey.poses) + 1, self._capability
        near = self._gimbals.joints()
        joints = joints_toward(self._gimbals, rotations, near, capability.roll_is_spare)
        self._survey.sound(pose, joints, capability.sounding_states, 2 * SURVEY_SNR)
        return pose, joints

    def _tune(self, pose: int, joints: Real, proposal: Configuration | None) -> Choice:
        """The best codes for the port channels as they were measured at this pose."""
        feeds, rotations = self._capability.feeds, self._gimbals.rotations()
        ports = measured_ports(self._survey.at(pose), feeds)
        problem = self._problem(_standing_scene(self.channel.scene, ports, rotations))
        problem = replace(
            problem,
            directivity=0,
            freedom=replace(problem.freedom, rotation="fixed"),
            kinematics=None,
            frozen=np.ones(len(rotations), bool),
        )
        solution, codes = solve_on_codes(
            problem,
            feeds,
            method=self._request.method,
            start=proposal and _turned(proposal, rotations, problem),
            checkpoint=self._checkpoint,
        )
        return Choice(pose, joints, codes, solution.power, self._survey.losses)


def _standing_scene(like: Scene, ports: Complex, rotations: Real) -> Scene:
    """A one-path scene that has these port channels at these rotations, for a directivity of 0."""
    transfer = ports @ rotations[:, :, :2].swapaxes(1, 2) / field_pattern(np.ones(1), 0)
    departure = np.broadcast_to(rotations[:, None, :, 2], (*ports.shape[:2], 1, 3))
    return replace(like, departure=departure.copy(), transfer=transfer[:, :, None])


def _turned(setting: Configuration, rotations: Real, problem: Problem) -> Configuration:
    """`setting` at the rotations really reached, with a free v making up for any other roll."""
    if problem.freedom.tx != "full":
        return replace(setting, rotations=rotations)
    overlap = rotations[:, :, :2].swapaxes(1, 2) @ setting.rotations[:, :, :2]
    v = (overlap @ setting.tx_polarization[..., None])[..., 0]
    return replace(
        setting, rotations=rotations, tx_polarization=v / np.linalg.norm(v, axis=1)[:, None]
    )


def _misfit(soundings: list[Sounding], expected: list[Complex], noise_density: float) -> float:
    """The largest share of a user's channel that differs from `expected`, beyond noise."""
    noise = np.array([variances(each.seconds, noise_density) for each in soundings])
    measured = np.array([each.values for each in soundings]) * (noise > 0)
    wrong = np.sum(np.abs(measured - expected) ** 2 * (noise > 0) - noise, axis=(0, 2))
    return float(np.max(np.maximum(wrong, 0) / np.sum(np.abs(measured) ** 2, axis=(0, 2))))
