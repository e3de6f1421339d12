"""What a report holds, whether it becomes a page, CSV files, a MATLAB file or figures."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike, NDArray

from polarig.model.arrays import Complex

Scalar: TypeAlias = str | float | None


class Column:
    """`key` names it in exports, and NaN is a missing number. With a `heading` it is on the page
    too, in the format `style`.
    """

    def __init__(self, key: str, values: ArrayLike, heading: str = "", style: str = ".2f") -> None:
        self.key, self.heading, self.style = key, heading, style
        self.values: NDArray[Any] = np.ravel(values)

    @property
    def is_text(self) -> bool:
        return self.values.dtype.kind == "U"


def complex_columns(prefix: str, values: Complex) -> list[Column]:
    return [Column(f"{prefix}_real", values.real), Column(f"{prefix}_imag", values.imag)]


@dataclass(frozen=True)
class Table:
    name: str
    caption: str
    columns: Sequence[Column]

    def __len__(self) -> int:
        return len(self.columns[0].values)


@dataclass(frozen=True)
class Plot:
    """`draw` fills a figure as wide as the page and `height` inches high."""

    name: str
    caption: str
    height: float
    draw: Callable[[Figure], None]


@dataclass(frozen=True)
class Facts:
    title: str
    entries: Mapping[str, str]


@dataclass(frozen=True)
class Notes:
    """A titled list, which stands out if it is `grave`."""

    title: str
    lines: Sequence[str]
    grave: bool = False


Block: TypeAlias = str | Plot | Table | Facts | Notes


@dataclass(frozen=True)
class Report:
    """`summary`, `arrays` and `long_tables` are only exported. `sections` go by their titles."""

    title: str
    subtitle: str
    simulated: bool
    verdict: str
    good: bool
    highlights: Mapping[str, str]
    sections: Mapping[str, Sequence[Block]]
    summary: Mapping[str, Scalar]
    warnings: Sequence[str] = ()
    long_tables: Sequence[Table] = ()
    arrays: Mapping[str, NDArray[Any]] = field(default_factory=dict)

    @property
    def tables(self) -> list[Table]:
        shown = [block for block in self._blocks() if isinstance(block, Table)]
        return [*shown, *self.long_tables]

    @property
    def plots(self) -> list[Plot]:
        return [block for block in self._blocks() if isinstance(block, Plot)]

    def _blocks(self) -> list[Block]:
        return [block for blocks in self.sections.values() for block in blocks]
