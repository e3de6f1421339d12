"""The rig file: what a testbed is made of, and where its devices are."""

from polarig.model.rig.file import (
    load_rig,
    rig_from_document,
    rig_from_text,
    rig_to_document,
    save_rig,
)
from polarig.model.rig.spec import RigSpec

__all__ = [
    "RigSpec",
    "load_rig",
    "rig_from_document",
    "rig_from_text",
    "rig_to_document",
    "save_rig",
]
