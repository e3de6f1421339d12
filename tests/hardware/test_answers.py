"""Questions only: nothing moves, and no setting changes."""

from polarig.drivers.checkup import check_rig

ROUNDS = 20


def test_the_rig_matches_its_file(stage):
    problems = check_rig(stage.rig()).problems
    assert not problems, "\n".join(problems)


def test_devices_answer_without_retries(stage):
    """The drivers ride out a poor cable or a short time-out, which would otherwise go unseen."""
    rig, troubles = stage.rig(), []
    with rig.reserved():
        rig.gimbals.connect()
        rig.instruments.connect()
        rig.context.trace = lambda device, direction, text: (
            troubles.append(f"{device}: {text}") if direction == "!" else None
        )
        for _ in range(ROUNDS):
            rig.gimbals.inspect()
            rig.feeds.read()
    assert not troubles, "\n".join(troubles)
