"""The valid parts of an invalid document, so that checks across fields can still run."""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, ValidationError, create_model

from polarig.model.documents.document import KeyPath
from polarig.model.documents.shapes import is_model, shape_for, shapes_of

Model = TypeVar("Model", bound=BaseModel)


class Salvage:
    """Builds models whose invalid fields are absent: to read one raises `AttributeError`.

    `invalid` holds the paths of the values that failed.
    """

    def __init__(self, invalid: set[KeyPath]) -> None:
        self._touched = {path[:depth] for path in invalid for depth in range(len(path) + 1)}
        self._incomplete: list[tuple[KeyPath, BaseModel]] = []

    def model(self, model: type[Model], data: Any, path: KeyPath = ()) -> Model:
        instance = model.model_construct()
        vars(instance).clear()
        if isinstance(data, dict):
            for name, field in model.model_fields.items():
                with suppress(ValidationError, LookupError):
                    vars(instance)[name] = self._field(model, name, data, path, field.alias or name)
            self._incomplete.append((path, instance))
        return instance

    def own_problems(self) -> Iterator[tuple[KeyPath, str]]:
        """What the sections' own validators, which pydantic skipped, say of the valid fields."""
        for path, instance in self._incomplete:
            for validator in instance.__pydantic_decorators__.model_validators.values():
                try:
                    if validator.info.mode == "after":
                        validator.func(instance)
                except ValueError as error:
                    yield path, str(error)
                except AttributeError:
                    continue

    def _field(
        self, model: type[BaseModel], name: str, data: dict[Any, Any], path: KeyPath, key: str
    ) -> Any:
        field, path = model.model_fields[name], (*path, key)
        if path not in self._touched:
            definition: Any = Annotated[field.annotation, field]
            alone = create_model("Alone", __config__=model.model_config, **{name: definition})
            return getattr(alone.model_validate({key: data[key]} if key in data else {}), name)
        value = data[key]
        shape = shape_for(field.rebuild_annotation(), value)
        if is_model(shape.kind):
            return self.model(shape.kind, value, path)
        holds_sections = any(is_model(inner.kind) for inner in shapes_of(shape.element(0)))
        if holds_sections and shape.kind in (dict, list) and isinstance(value, shape.kind):
            entry = partial(self._entry, shape.element(0), path)
            if isinstance(value, dict) and shape.arguments[:1] == (str,):
                return {str(key): entry(key, item) for key, item in value.items()}
            if isinstance(value, list):
                return tuple(entry(index, item) for index, item in enumerate(value))
        raise LookupError(path)

    def _entry(self, annotation: Any, path: KeyPath, key: str | int, value: Any) -> BaseModel:
        model = shape_for(annotation, value).kind
        if not is_model(model):
            raise LookupError(path)
        if (*path, key) not in self._touched:
            with suppress(ValidationError):
                return model.model_validate(value)
        return self.model(model, value, (*path, key))
