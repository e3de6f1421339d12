"""YAML and JSON files as people save them, checked against a pydantic model.

Every problem is reported at once, each with its file, line, key and remedy.
"""

from polarig.model.documents.conforming import conform
from polarig.model.documents.document import Document, KeyPath, did_you_mean
from polarig.model.documents.loading import Check, load_document, validate
from polarig.model.documents.reading import parse_text, read_document
from polarig.model.documents.wording import explain

__all__ = [
    "Check",
    "Document",
    "KeyPath",
    "conform",
    "did_you_mean",
    "explain",
    "load_document",
    "parse_text",
    "read_document",
    "validate",
]
