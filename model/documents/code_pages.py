"""What can be trusted in a file that is not Unicode, and so was read as Windows-1252."""

import re

# Signs that have the same byte in all Windows-125x code pages, and the two that end a unit.
_CERTAIN = re.compile(r"[\0-\x7f°µ±\xa0\u2013\u2018\u2019\u201c\u201d]|(?<=/s)²|(?<=[0-9])º")


def code_page_problem(text: str) -> str | None:
    if text.isascii() or not _CERTAIN.sub("", text):
        return None
    return f"the letters of {text[:60]!r} depend on the file's code page: save the file as UTF-8"
