from dataclasses import replace

import numpy as np
import pytest

from polarig.model.errors import InputError, InterlockError
from polarig.model.feeds import Codes
from support.rf import default_rig, random_codes, rf_bench, rf_rig

HYBRID = {
    "splitter": {"kind": "hybrid", "channels": "osp/601-602", "bits": 4},
    "shifters": {"bits": 2, "h": "osp/101-102", "v": "osp/201-202"},
}
OSP_ATTENUATORS = {"splitter": {"kind": "attenuators", "h": "osp/601-602", "v": "osp/603-604"}}
RIGS = {
    "default": default_rig,
    "hybrid": lambda: rf_rig(feeds=HYBRID),
    "osp attenuators": lambda: rf_rig(feeds=OSP_ATTENUATORS),
    "lab box": lambda: rf_rig({"osp": "polarig-scpi", "att": "polarig-scpi"}),
    "no parts": lambda: rf_rig(feeds={}, combiners={}),
}


@pytest.mark.parametrize("kind", RIGS)
def test_codes_are_in_effect_when_set_returns(kind):
    with rf_bench(RIGS[kind]()) as bench:
        for seed in range(3):
            codes = random_codes(bench.spec, seed)
            bench.feeds.set(codes)
            assert bench.rack.codes().same_as(codes)
            assert bench.feeds.read().same_as(codes)
            assert bench.feeds.confirm()


@pytest.mark.parametrize(
    ("feeds", "change", "error", "words"),
    [
        (
            None,
            {"rx_phase": [[0, 0], [0, 64]]},
            InterlockError,
            "user 2's V shifter.* 0 to 63, not 64",
        ),
        (None, {"splitter": [[-1, 0], [0, 0]]}, InterlockError, r"1's H attenuator \(att/1\)"),
        (None, {"tx_phase": [[0.5, 0], [0, 0]]}, InputError, "integers"),
        (None, {"tx_phase": [[0, 0]]}, InputError, r"shape \(2, 2\)"),
        (HYBRID, {"splitter": [[1, 2], [0, 0]]}, InputError, "both arms the same code"),
        ({}, {"splitter": [[1, 1], [0, 0]]}, InterlockError, "no splitter"),
    ],
)
def test_bad_codes_are_refused_before_anything_is_sent(feeds, change, error, words):
    codes = replace(Codes.zeros(2, 2), **{key: np.array(value) for key, value in change.items()})
    with rf_bench(rf_rig() if feeds is None else rf_rig(feeds=feeds)) as bench:
        with pytest.raises(error, match=words):
            bench.feeds.set(codes)
        assert bench.log == []


def test_chosen_parts_are_set_and_the_others_left_alone():
    codes, where = Codes.zeros(2, 2), Codes.zeros(2, 2)
    codes.splitter[:], codes.tx_phase[:], where.tx_phase[1] = 380, 7, 1
    with rf_bench(rf_rig()) as bench:
        bench.feeds.set(codes, where)
        assert bench.rack.codes().tx_phase.tolist() == [[0, 0], [7, 7]]
        assert bench.feeds.confirm()
        assert bench.sent("att") == []
