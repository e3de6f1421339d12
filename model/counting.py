"""Counts, in words."""


def counted(count: int, noun: str) -> str:
    """Such as "1 pose" or "1,200 readings"."""
    return f"{count:,} {noun}{'s' * (count != 1)}"
