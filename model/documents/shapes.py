"""What a pydantic annotation expects of a value: a section, a list, a word, a number."""

import types
from collections.abc import Mapping, Sequence
from enum import Enum
from typing import Annotated, Any, Literal, NamedTuple, TypeGuard, Union, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo


class Shape(NamedTuple):
    """An annotation without its wrappers. `kind` is a model, dict, list, Literal or plain type."""

    kind: Any
    arguments: tuple[Any, ...] = ()
    metadata: tuple[Any, ...] = ()
    fixed_length: bool = False

    def element(self, index: int) -> Any:
        """The annotation of a list's entry, or of a dict's value."""
        if self.fixed_length:
            return self.arguments[index] if index < len(self.arguments) else Any
        return self.arguments[self.kind is dict] if self.arguments else Any

    @property
    def words(self) -> list[str]:
        return [word for word in self.arguments if isinstance(word, str)]


def is_model(kind: Any) -> TypeGuard[type[BaseModel]]:
    return isinstance(kind, type) and issubclass(kind, BaseModel)


def fields_of(model: type[BaseModel]) -> dict[str, FieldInfo]:
    """The model's fields, by the keys that a file uses."""
    return {field.alias or name: field for name, field in model.model_fields.items()}


def shapes_of(annotation: Any, metadata: tuple[Any, ...] = ()) -> list[Shape]:
    """One shape for each member of a union."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return shapes_of(arguments[0], metadata + arguments[1:])
    if origin in (Union, types.UnionType):
        return [shape for member in arguments for shape in shapes_of(member, metadata)]
    if origin in (dict, Mapping):
        return [Shape(dict, arguments, metadata)]
    if origin in (list, tuple, set, frozenset, Sequence):
        return [Shape(list, arguments, metadata, origin is tuple and ... not in arguments)]
    if isinstance(annotation, type) and issubclass(annotation, Enum):
        return [Shape(Literal, tuple(member.value for member in annotation), metadata)]
    return [Shape(origin or annotation, arguments, metadata)]


def shape_for(annotation: Any, value: Any) -> Shape:
    """The member of a union that `value` is meant as, or a shape that accepts anything."""
    shapes = [shape for shape in shapes_of(annotation) if shape.kind is not types.NoneType]
    if len(shapes) == 1:
        return shapes[0]
    if isinstance(value, dict):
        shapes = [s for s in shapes if s.kind is dict or is_model(s.kind)]
        shapes = [s for s in shapes if s.kind is not dict and _tagged(s.kind, value)] or shapes
    elif isinstance(value, list):
        shapes = [shape for shape in shapes if shape.kind is list]
    else:
        shapes = [s for s in shapes if s.kind not in (dict, list) and not is_model(s.kind)]
        folded = fold(str(value))
        shapes = [s for s in shapes if folded in map(fold, s.words)] or shapes
    return shapes[0] if len(shapes) == 1 else Shape(Any)


def fold(word: str) -> str:
    """What is left of a keyword when letter case and the choice of separator are ignored."""
    return word.strip().lower().replace("-", "_").replace(" ", "_")


def _tagged(model: type[BaseModel], value: dict[Any, Any]) -> bool:
    """Whether `value` has the word, such as `kind: vna`, that marks this model."""
    given = {fold(str(key)): word for key, word in value.items() if isinstance(word, str)}
    return any(
        key in given and fold(given[key]) in map(fold, get_args(field.annotation))
        for key, field in fields_of(model).items()
        if get_origin(field.annotation) is Literal and len(get_args(field.annotation)) == 1
        if isinstance(get_args(field.annotation)[0], str)
    )
