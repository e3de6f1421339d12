"""CPU time to read large input files, and to refuse oversized ones."""

import json
import tempfile
import time
import zipfile
from functools import partial
from pathlib import Path

import numpy as np
from pydantic import BaseModel

from polarig.controller.rig_template import rig_text
from polarig.model.documents import load_document
from polarig.model.errors import InputError
from polarig.model.rig import load_rig
from polarig.model.scene import load_scene


class Tables(BaseModel):
    rows: list[list[float]]


def write_tables(path, last=0.0):
    rows = np.random.default_rng(0).random((24_000, 64)).tolist()
    path.write_text(json.dumps({"rows": [*rows, [last]]}))


def write_zip_bomb(path):
    with (
        zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("transfer.npy", "w") as member,
    ):
        for _ in range(600):
            member.write(bytes(1_000_000))


def text(content):
    return lambda path: path.write_text(content)


ALIASES = "a0: &a0 1\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(30))
load_tables = partial(load_document, model=Tables)
CASES = [
    ("a rig of 256 antennas and 32 users", text(rig_text((16, 16), 32)), load_rig, "read", 0.5),
    ("30 MB of JSON", write_tables, load_tables, "read", 2),
    ("the same, ending in NaN", partial(write_tables, last=np.nan), load_tables, "refused", 5),
    ("an alias bomb", text(ALIASES), load_rig, "refused", 1),
    ("900 000 opening brackets", text("[" * 900_000), load_rig, "refused", 1),
    ("a list of 300 000 values", text("a: [" + "1, " * 300_000 + "]"), load_rig, "refused", 1),
    ("an archive that unpacks to 600 MB", write_zip_bomb, load_scene, "refused", 1),
]


def main():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "input"
        for name, write, load, expected, target in CASES:
            write(path)
            start, outcome = time.process_time(), "read"
            try:
                load(path)
            except InputError:
                outcome = "refused"
            seconds = time.process_time() - start
            print(f"{name:36} {outcome:8} in {seconds:6.3f} s   target: {expected} in {target} s")


if __name__ == "__main__":
    main()
