"""Rows of plain data as an aligned table, with units read from the keys."""

from collections.abc import Sequence
from typing import Any

Row = dict[str, Any]


def table(rows: Sequence[Row]) -> str:
    titles = [
        key.replace("_deg", " (deg)").replace("_db", " (dB)").replace("_", " ") for key in rows[0]
    ]
    lines = [titles, *([_cell(value) for value in row.values()] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.rjust, line, widths)) for line in lines)


def _cell(value: object) -> str:
    if isinstance(value, list):
        return ",".join(map(_cell, value))
    return "-" if value is None else f"{value:z.2f}" if isinstance(value, float) else str(value)
