"""The vendors' own libraries drive the simulated servos over a pseudo-terminal."""

import os

import dynamixel_sdk as dxl
import numpy as np
import pytest
import scservo_sdk as sts

from polarig.model.rig.gimbals import TICK

pytestmark = pytest.mark.skipif(not hasattr(os, "openpty"), reason="needs a pseudo-terminal")
OK = 0, 0


def open_port(sdk, bench):
    port = sdk.PortHandler(bench.spec.buses["bus"].port)
    assert port.openPort()
    bench.resources.callback(port.closePort)
    # The libraries allow some 40 ms, which a busy test machine can miss.
    port.setPacketTimeout = lambda length: port.setPacketTimeoutMillis(2000)
    return port


@pytest.fixture
def robotis(make_bench):
    bench = make_bench(terminal=True)
    return bench, open_port(dxl, bench), dxl.PacketHandler(2.0)


def test_dynamixel_sdk_pings_moves_and_sync_reads(robotis):
    bench, port, sdk = robotis
    assert sdk.ping(port, 1) == (1020, *OK)
    goals = {servo: 2048 + 50 * servo for servo in range(1, 7)}
    writer, reader = dxl.GroupSyncWrite(port, sdk, 116, 4), dxl.GroupSyncRead(port, sdk, 132, 4)
    for servo, goal in goals.items():
        assert sdk.write4ByteTxRx(port, servo, 112, 10) == OK
        assert sdk.write1ByteTxRx(port, servo, 64, 1) == OK
        writer.addParam(servo, list(goal.to_bytes(4, "little")))
        reader.addParam(servo)
    start = sdk.read4ByteTxRx(port, 6, 132)[0]
    assert writer.txPacket() == 0
    assert sdk.read1ByteTxRx(port, 6, 122) == (1, *OK)
    bench.clock.sleep(1)
    assert sdk.read4ByteTxRx(port, 6, 132)[0] - start == pytest.approx(2.29 / 60 * 4096, abs=1)
    bench.clock.sleep(2)
    for read in reader.txRxPacket, reader.fastSyncRead:
        assert read() == 0
        assert {servo: reader.getData(servo, 132, 4) for servo in goals} == goals
    assert np.allclose(bench.mechanics.joints().ravel(), 50 * np.arange(1, 7) * TICK)


def test_dynamixel_sdk_meets_the_documented_refusals(robotis):
    bench, port, sdk = robotis
    assert sdk.write1ByteTxRx(port, 1, 64, 1) == OK
    assert sdk.write1ByteTxRx(port, 1, 7, 9) == (0, 7)  # EEPROM under torque
    assert sdk.write4ByteTxRx(port, 1, 116, 5000) == (0, 6)
    assert sdk.write2ByteTxRx(port, 1, 116, 5) == (0, 5)
    assert sdk.write1ByteTxRx(port, 1, 98, 5) == OK
    bench.clock.sleep(0.11)
    assert sdk.read1ByteTxRx(port, 1, 98) == (0xFF, *OK)
    assert sdk.write4ByteTxRx(port, 1, 116, 2048) == (0, 4)
    bench.inject("overload:target=bus/1")
    assert sdk.read1ByteTxRx(port, 1, 70) == (0x20, 0, 0x80)
    assert sdk.reboot(port, 1) == OK
    assert sdk.read1ByteTxRx(port, 1, 64) == (0, *OK)


def test_a_careless_torque_on_jumps_to_a_stale_goal_at_full_speed(robotis):
    bench, port, sdk = robotis
    bench.inject("stale-goal:target=bus/1")
    assert sdk.write1ByteTxRx(port, 1, 64, 1) == OK
    bench.clock.sleep(1)
    assert np.degrees(bench.mechanics.score.max_speed) == pytest.approx(276)
    assert np.degrees(bench.mechanics.score.max_true_overrun) == pytest.approx(30, abs=0.3)


def test_feetech_sdk_pings_moves_and_sync_reads(make_bench):
    bench = make_bench(terminal=True, servos="feetech")
    sdk = sts.sms_sts(open_port(sts, bench))
    assert sdk.ping(1) == (777, *OK)
    assert sdk.WritePosEx(1, 2300, 500, 50) == OK
    assert sdk.ReadMoving(1) == (1, *OK)
    reader = sts.GroupSyncRead(sdk, 56, 4)
    for servo in 2, 3:
        sdk.SyncWritePosEx(servo, 1000 * servo, 1000, 50)
        reader.addParam(servo)
    assert sdk.groupSyncWrite.txPacket() == 0
    assert sdk.ReadMoving(3) == (1, *OK)
    bench.clock.sleep(2)
    assert sdk.ReadPos(1) == (2300, *OK)
    assert reader.txRxPacket() == 0
    assert [reader.getData(servo, 56, 2) for servo in (2, 3)] == [2000, 3000]
    assert np.allclose(bench.mechanics.joints()[0], np.array([252, -48, 952]) * TICK)
