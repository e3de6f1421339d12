"""Reading and writing rig files."""

from pathlib import Path
from typing import Any

import yaml
from pydantic import ValidationError

from polarig.model.errors import InputError
from polarig.model.rig.spec import RigSpec
from polarig.model.storage import write_atomically


def load_rig(path: str | Path) -> RigSpec:
    return rig_from_document(yaml.safe_load(Path(path).read_text()), str(path))


def rig_from_document(document: object, source: str = "rig") -> RigSpec:
    """Validate the plain data of a rig file. `source` names it in messages."""
    try:
        return RigSpec.model_validate(document)
    except ValidationError as error:
        raise InputError(f"{source}: {error}") from error


def rig_to_document(rig: RigSpec) -> dict[str, Any]:
    """Plain data that describes the rig whole, with no reference to other files."""
    return rig.model_dump(mode="json", exclude_none=True)


def save_rig(path: str | Path, rig: RigSpec) -> None:
    text = yaml.safe_dump(rig_to_document(rig), sort_keys=False, default_flow_style=None)
    write_atomically(Path(path), text)
