"""What can be given as a table, and taking those that can be read only once."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVarTuple, cast

from ebbstock.formats.frames import ArrowStream, is_stream, read_stream
from ebbstock.options.declaring import Form, Options

if TYPE_CHECKING:
    import pandas as pd

Input: TypeAlias = "pd.DataFrame | ArrowStream | str | os.PathLike[str] | Sequence[str | os.PathLike[str]]"
Given = TypeVarTuple("Given")


def parts_of(given: object) -> list[Any]:
    return list(given) if isinstance(given, list | tuple) else [given]


def is_path(given: object) -> bool:
    return isinstance(given, str | os.PathLike)


def taken(*given: *Given) -> tuple[*Given]:
    """The same inputs and groups of options, with every table among them fit to be opened many times."""

    def take(value: Any) -> Any:
        if isinstance(value, Options):
            tables = [each.name for each in value.declared() if each.form is Form.TABLE]
            return replace(value, **{name: take(getattr(value, name)) for name in tables})
        return read_stream(value) if is_stream(value) else value

    return cast(tuple[*Given], tuple(map(take, given)))
