"""From a document to a model, or to one error that lists every problem."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeAlias, get_args

from pydantic import BaseModel, ValidationError

from polarig.model.documents.conforming import conform
from polarig.model.documents.document import Document, KeyPath
from polarig.model.documents.reading import read_document
from polarig.model.documents.salvage import Model, Salvage
from polarig.model.documents.shapes import fields_of, fold
from polarig.model.documents.wording import explain

Check: TypeAlias = Callable[[Model], Iterable[tuple[KeyPath, str]]]
"""Yields problems that span fields. It ends early, unnoticed, if it reads an invalid field."""


def load_document(
    path: str | Path, model: type[Model], checks: Sequence[Check[Model]] = ()
) -> Model:
    """Read a YAML or JSON file. Raises `InputError` with every problem in it."""
    return validate(read_document(path), model, checks)


def validate(
    document: Document,
    model: type[Model],
    checks: Sequence[Check[Model]] = (),
    prepare: Callable[[Document], None] | None = None,
) -> Model:
    """`prepare` may change the data, once their keys have the model's spelling."""
    _check_kind_of_file(document, model)
    result = None
    if document.regular and not prepare:
        with suppress(ValidationError):
            result = model.model_validate(document.data)
    if result is None:
        result = _validate_closely(document, model, checks, prepare)
    for check in checks:
        _report_all(document, check(result))
    if document.problems:
        raise document.error()
    return result


def _validate_closely(
    document: Document,
    model: type[Model],
    checks: Sequence[Check[Model]],
    prepare: Callable[[Document], None] | None,
) -> Model:
    document.data = conform(document, document.data, model)
    if prepare:
        prepare(document)
        document.data = conform(document, document.data, model)
    try:
        return model.model_validate(document.data)
    except ValidationError as error:
        errors = error.errors(include_url=False)
    invalid = set(document.refused)
    for details in errors:
        path, message = explain(details, document.data, model)
        _report_all(document, [(path, message)])
        invalid.add(path)
    salvage = Salvage(invalid)
    valid_parts = salvage.model(model, document.data)
    _report_all(document, salvage.own_problems())
    for check in checks:
        with suppress(AttributeError):
            _report_all(document, check(valid_parts))
    raise document.error()


def _report_all(document: Document, problems: Iterable[tuple[KeyPath, str]]) -> None:
    for path, message in problems:
        if not any(path[:depth] in document.refused for depth in range(len(path) + 1)):
            document.report(path, message)


def _check_kind_of_file(document: Document, model: type[BaseModel]) -> None:
    """Stop at once where a list of problems would mislead: a newer format, or another file."""
    fields = fields_of(model)
    required = [key for key, field in fields.items() if field.is_required()]
    entries = document.data if isinstance(document.data, dict) else {}
    keys = {fold(str(key)): key for key in entries}
    version = entries.get(keys.get("format_version"))
    if isinstance(version, int | float) and version > (newest := _newest_version(fields)) > 0:
        newer = f"version {version} is newer than this polarig reads ({newest})"
        document.report((keys["format_version"],), f"{newer}: upgrade polarig")
        raise document.error()
    if not isinstance(document.data, dict) or (
        len(required) > 2 and keys.keys().isdisjoint(required)
    ):
        expected = ", ".join(required or fields)
        document.report(
            (), f"not the kind of file expected here: give one with the keys {expected}"
        )
        raise document.error()


def _newest_version(fields: dict[str, Any]) -> int:
    if not (field := fields.get("format_version")):
        return 0
    versions = [*get_args(field.annotation), field.default]
    return max((version for version in versions if isinstance(version, int)), default=0)
