import json
from typing import Literal

import pytest
from pydantic import BaseModel, ConfigDict

from polarig.model.documents import load_document, reading
from polarig.model.errors import InputError


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid")

    format_version: Literal[1] = 1
    name: str
    unit: Literal["dB", "deg"]
    rows: list[tuple[float, float]]


GOOD = {"name": "Infinity µ", "unit": "dB", "rows": [[1.5, 2.0], [3.0, 4e-300]]}


def two_rows(table):
    if len(table.rows) != 2:
        yield ("rows",), "give two"


@pytest.fixture
def load(tmp_path):
    def load(content, name="table.json"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return load_document(tmp_path / name, Table, [two_rows])

    return load


@pytest.mark.parametrize("name", ["table.json", "table"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_json_in_any_encoding(load, encoding, name):
    text = json.dumps(GOOD, indent=1, ensure_ascii=False).replace("\n", "\r\n")
    assert load(text.encode(encoding), name) == Table(**GOOD)
    assert load(text.replace('"unit": "dB"', '"Unit": "DB"'), name) == Table(**GOOD)


def test_json_problems_come_at_once_with_their_lines(load):
    text = (
        '{\n"name": "a]}",\n"name": "b",\n"unti": "dB",\n"rows": [\n[1, 2],\n[NaN,\n1e999],\n[1]]}'
    )
    with pytest.raises(InputError) as raised:
        load(text)
    assert [line.split("table.json, ")[1] for line in str(raised.value).splitlines()[1:]] == [
        "line 3: name: repeated key: keep one",
        "line 4: unti: unknown key: did you mean unit?",
        "line 7: rows[2][1]: nan is not a finite number: give the real value",
        "line 8: rows[2][2]: inf is not a finite number: give the real value",
        "line 9: rows[3]: has 1 value: give 2",
    ]


def test_checks_run_on_valid_files_and_beside_other_problems(load):
    with pytest.raises(InputError, match="rows: give two"):
        load(json.dumps(GOOD | {"rows": []}))
    with pytest.raises(InputError, match=r"(?s)unit: 'rad' is not known.*rows: give two"):
        load(json.dumps(GOOD | {"rows": [], "unit": "rad"}))


def test_a_flood_of_problems_is_cut_short(load):
    with pytest.raises(InputError, match="over 50 problems") as raised:
        load(json.dumps(GOOD | {"rows": [["x", "y"]] * 5000}))
    assert str(raised.value).count("\n") == 50


def bomb(opening="[", closing="]"):
    levels = [
        f"a{n}: &a{n} {opening}{', '.join([f'*a{n - 1}'] * 9)}{closing}" for n in range(1, 12)
    ]
    return "\n".join(["a0: &a0 {x: 1}", *levels])


REFUSED = {
    "alias bomb": ("t.yaml", bomb(), "counting those that aliases repeat"),
    "merge bomb": ("t.yaml", bomb("{<<: [", "]}"), "counting those that aliases repeat"),
    "alias loop": ("t.yaml", "a: &a [*a]", "contains itself"),
    "deep yaml": ("t.yaml", "[" * 200_000, "nested more than 32"),
    "deep aliases": (
        "t.yaml",
        "\n".join(["a0: &a0 1", *(f"a{n}: &a{n} [*a{n - 1}]" for n in range(1, 99))]),
        "nested more than 32",
    ),
    "deep json": ("t.json", "[" * 200_000, "nested more than 32"),
    "fairly deep json": ("t.json", '{"rows": ' + "[" * 500 + "]" * 500 + "}", "nested more than"),
    "long yaml": ("t.yaml", "#" * 1_000_001, "1 MB at most"),
    "long number": ("t.json", "9" * 10_000, "thousands of digits"),
    "cut json": ("t.json", '{\n"name": "a', "line 2: not valid JSON"),
    "two documents": ("t.yaml", "name: a\n---\nname: b", "line 2: .* second document"),
    "empty": ("t.yaml", " \n", "empty"),
    "only comments": ("t.yaml", "# nothing\n", "empty"),
    "archive": ("t.yaml", b"PK\3\4\x14\0", "not a text file"),
    "prose": ("t.yaml", "hello", "not the kind of file"),
    "another file": ("t.json", '{"status": 1}', "not the kind of file .* name, unit, rows"),
    "newer": ("t.json", '{"format_version": 2, "new": 1}', "newer .* upgrade polarig$"),
}


@pytest.mark.parametrize(("name", "content", "message"), REFUSED.values(), ids=REFUSED)
def test_refusals(load, name, content, message):
    with pytest.raises(InputError, match=message):
        load(content, name)


def test_missing_and_oversized_files(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        load_document(tmp_path / "none.json", Table)
    with pytest.raises(InputError, match="is a folder"):
        load_document(tmp_path, Table)
    (tmp_path / "big.json").write_text(" " * 1001)
    with pytest.raises(InputError, match="too large"):
        reading.read_document(tmp_path / "big.json", max_bytes=1000)
