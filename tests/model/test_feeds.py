import itertools
from dataclasses import replace

import numpy as np
import pytest

from polarig.model.feeds import Codes
from polarig.model.rig.nominal import nominal_feeds
from support.rigs import small_rig


def feeds_of(**options):
    return nominal_feeds(small_rig(**options))


def codes(splitter=(0, 0), tx=(0, 0), rx=(0, 0)):
    return Codes(np.tile(splitter, (4, 1)), np.tile(tx, (4, 1)), np.tile(rx, (2, 1)))


def complex_normal(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def alignment(found, wanted):
    return np.abs(np.sum(found * wanted.conj(), -1)) / np.linalg.norm(found, axis=-1)


def test_divider_and_attenuators_give_each_arm_its_field():
    feeds = feeds_of(changes={"feeds.splitter.loss": "1 dB", "feeds.shifters.loss": "4 dB"})
    assert feeds.splitter.shape[-1] == 121
    expected = 10 ** (-(np.array([0.25, 30]) + 5) / 20) / np.sqrt(2)
    np.testing.assert_allclose(feeds.tx_polarization(codes(splitter=(1, 120)))[0], expected)


def test_hybrid_splitter_is_two_quadrature_hybrids_around_a_delay():
    feeds = feeds_of(splitter="hybrid")
    hybrid = np.array([[1, 1j], [1j, 1]]) / np.sqrt(2)
    shares = set()
    for code in range(64):
        t = -2 * np.pi * code / 64
        circuit = (hybrid @ np.diag([np.exp(1j * t), 1]) @ hybrid)[:, 0]
        closed_form = 1j * np.exp(1j * t / 2) * np.array([np.sin(t / 2), np.cos(t / 2)])
        np.testing.assert_allclose(circuit, closed_form, atol=1e-12)
        # The two differ by a fixed phase on each arm, which is a length of cable.
        found = feeds.tx_polarization(codes(splitter=(code, code)))[0]
        np.testing.assert_allclose(found * [-1j, 1j], circuit, atol=1e-12)
        shares.add(round(abs(found[0]) ** 2, 9))
    assert len(shares) == 33


def test_shifters_delay_and_a_users_shifters_apply_the_conjugate():
    feeds, state = feeds_of(splitter="none"), codes(tx=(1, 16), rx=(0, 16))
    delayed = np.exp(-1j * np.radians([5.625, 90]))
    np.testing.assert_allclose(feeds.tx_polarization(state)[0], delayed / np.sqrt(2))
    np.testing.assert_allclose(feeds.rx_polarization(state)[0], [1, 1j], atol=1e-12)


def test_fixed_antennas_have_one_state():
    feeds = feeds_of(splitter="none", bits=0, user_bits=0)
    nearest = feeds.nearest(np.tile([1.0 + 0j, 0], (4, 1)), np.ones((2, 2), complex))
    assert nearest.same_as(Codes.zeros(4, 2))
    assert feeds.tx_polarization(nearest).tolist() == [[0, 1]] * 4
    assert feeds.rx_polarization(nearest).tolist() == [[0, 1]] * 2


@pytest.mark.parametrize("flawed", [False, True])
@pytest.mark.parametrize("splitter", ["attenuators", "hybrid", "none"])
@pytest.mark.parametrize("bits", [1, 2, 3])
def test_nearest_is_the_best_of_all_codes(splitter, bits, flawed):
    rng = np.random.default_rng(bits)
    coarse = {"feeds.splitter.step": "6 dB"} if splitter == "attenuators" else {}
    feeds = feeds_of(splitter=splitter, bits=bits, user_bits=bits, changes=coarse)
    if flawed:
        tables = ("splitter", "tx_shifter", "rx_shifter", "coupling")
        tables = {name: getattr(feeds, name) for name in tables}
        errors = {name: t + 0.08 * complex_normal(rng, *t.shape) for name, t in tables.items()}
        feeds = replace(feeds, **errors)
    steps = range(feeds.splitter.shape[-1])
    splits = [(s, s) for s in steps] if splitter == "hybrid" else itertools.product(steps, steps)
    splits = [split for split in splits if splitter == "hybrid" or min(split) == 0]
    phases = list(itertools.product(range(1 << bits), repeat=2))
    every_v = np.array([feeds.tx_polarization(codes(s, tx=p)) for s in splits for p in phases])
    every_u = np.array([feeds.rx_polarization(codes(rx=p)) for p in phases])

    for _ in range(5):
        v, u = complex_normal(rng, 4, 2), np.exp(2j * np.pi * rng.random((2, 2)))
        nearest = feeds.nearest(v, u)
        best = alignment(every_v, v).max(axis=0)
        np.testing.assert_allclose(alignment(feeds.tx_polarization(nearest), v), best)
        received = np.abs(np.sum(feeds.rx_polarization(nearest) * u.conj(), -1))
        np.testing.assert_allclose(received, np.abs(np.sum(every_u * u.conj(), -1)).max(axis=0))
