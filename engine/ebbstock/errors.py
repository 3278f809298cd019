"""What ebbstock raises and warns with."""

import difflib
import warnings
from collections.abc import Iterable


class EbbstockError(ValueError):
    """Bad usage, an unusable file or a failed write. The message names the cause and the remedy."""


class EbbstockWarning(UserWarning):
    """Something about a whole input that deserves a second look."""


def one_line(error: object, longest: int = 200) -> str:
    """Another library's message, to quote inside one of ours."""
    return " ".join(str(error).split())[:longest]


def warn(message: str) -> None:
    warnings.warn(message, EbbstockWarning, stacklevel=2)


def nearest(name: str, candidates: Iterable[str], cutoff: float = 0.0) -> str | None:
    by_lower = {candidate.lower(): candidate for candidate in candidates}
    matches = difflib.get_close_matches(name.lower(), by_lower, n=1, cutoff=cutoff)
    return by_lower[matches[0]] if matches else None


def require_one_of(what: str, value: object, allowed: Iterable[str]) -> None:
    names = list(allowed)
    if value not in names:
        close = nearest(str(value), names, cutoff=0.6)
        remedy = f"Did you mean {close!r}?" if close else f"Use one of: {', '.join(names)}."
        raise EbbstockError(f"{value!r} is not a known {what}. {remedy}")
