"""What is plugged into this computer. Nothing here touches a network."""

import warnings
from contextlib import suppress

from serial.tools.list_ports import comports

_LOCAL_INTERFACES = "USB", "GPIB", "ASRL", "PXI"


def serial_ports() -> dict[str, str]:
    """Descriptions, by the name that a rig file gives as a `port`."""
    return {port.device: port.description for port in sorted(comports())}


def visa_resources() -> list[str]:
    """Local resources only. Asking pyvisa-py for a list would also broadcast on the network."""
    from pyvisa_py.sessions import Session  # type: ignore[import-untyped]

    resources: list[str] = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about optional back ends that are not installed
        for (interface, _), session in Session.iter_valid_session_classes():
            if interface.name.upper() in _LOCAL_INTERFACES:
                with suppress(OSError, ValueError):
                    resources += session.list_resources()
    return sorted(resources)
