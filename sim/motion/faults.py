"""The faults that simulated servos can suffer. Targets: an antenna's number, bus/ID, or a bus."""

FAULTS = {
    "servo-reply-lost": "a servo's reply never arrives",
    "servo-reply-short": "a servo's reply is cut short",
    "servo-reply-corrupt": "a bit flips in a servo's reply",
    "servo-reply-empty": "a valid but empty status arrives in place of a read's answer",
    "servo-write-lost": "a servo misses a write",
    "servo-dead": "a servo goes limp and never answers again",
    "bus-echo": "from now on the adapter echoes every request",
    "bus-late": "the adapter holds a reply back, until the next request is answered",
    "bus-drop": "the connection to a servo bus is lost, and can be opened again",
    "bus-dead": "a whole servo bus stops answering",
    "jam": "an axis sticks part of the way through a move, for good",
    "overload": "a servo latches an overload error and cuts its torque",
    "overheat": "a servo heats to 75 C",
    "undervoltage": "a servo's supply sinks below the rig file's range",
    "brownout": "a servo resets: torque off, profile at full speed, position folded",
    "brownout-sag": "as brownout, and the limp axis sinks up to 5 deg towards home",
    "stale-goal": "a servo is found with an old, distant goal and its torque off",
    "wound-up": "a DYNAMIXEL was turned a whole turn by hand with its torque off",
    "controller-reset": "a text-command controller restarts, and prints its banner",
}
