"""Polarization settings that tell an antenna's two arms apart, whatever parts it has."""

from collections.abc import Sequence

import numpy as np

from polarig.calibration.results import Setting
from polarig.model.arrays import Complex, Integer
from polarig.model.feeds import Codes, FeedModel
from polarig.model.rig import RigSpec
from polarig.model.rig.nominal import nominal_feeds

_POLARIZATIONS = {
    "H": (1, 0),
    "V": (0, 1),
    "+45": (1, 1),
    "-45": (1, -1),
    "circular": (1, 1j),
    "counter-circular": (1, -1j),
}


def reference_states(table: Complex) -> Integer:
    """The first of the strongest states (...) in a nominal `table` (...,N)."""
    strength = np.abs(table)
    states: Integer = np.argmax(strength >= strength.max(-1, keepdims=True) * (1 - 1e-9), axis=-1)
    return states


def distinct_settings(spec: RigSpec, *, quadratic: bool) -> list[Setting]:
    """The fewest settings whose fields span all that the feed can send: two, for most feeds.

    With `quadratic` their powers do, which takes up to four.
    """
    nominal = nominal_feeds(spec)
    settings: list[Setting] = []
    rows: list[Complex] = []
    for name, wanted in _POLARIZATIONS.items():
        codes = nominal.nearest(
            np.tile(np.array(wanted, complex), (spec.array.count, 1)),
            np.ones((spec.users.count, 2), complex),
        )
        field = nominal.tx_polarization(codes)[0]
        field = field / np.linalg.norm(field)
        if np.abs(np.vdot(wanted, field)) < 0.9 * np.linalg.norm(wanted):
            continue
        row = np.outer(field, field.conj()).ravel() if quadratic else field
        if np.linalg.matrix_rank(np.array([*rows, row]), tol=0.2) > len(rows):
            rows.append(row)
            splitter, phase = codes.splitter[0].tolist(), codes.tx_phase[0].tolist()
            settings.append(Setting(name=name, splitter=splitter, phase=phase))
    return settings


def codes_of(setting: Setting, antennas: int, users: int) -> Codes:
    """Every antenna at `setting`, and the users at code 0."""
    return Codes(
        np.tile(setting.splitter, (antennas, 1)),
        np.tile(setting.phase, (antennas, 1)),
        np.zeros((users, 2), np.int64),
    )


def arm_gains(feeds: FeedModel, settings: Sequence[Setting]) -> Complex:
    """The gains (M,S,2) of the H and V arms at each setting, before cables and leakage."""
    splitter = np.array([setting.splitter for setting in settings])
    phase = np.array([setting.phase for setting in settings])
    return feeds.splitter[:, [0, 1], splitter] * feeds.tx_shifter[:, [0, 1], phase]
