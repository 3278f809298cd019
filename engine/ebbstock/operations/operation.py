"""What every row-by-row operation is."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import ClassVar

from ebbstock.columns.rows import Rows
from ebbstock.columns.schema import Column


class Operation(ABC):
    """Also a group of options, whose fields are recorded with the result. It is pickled to reach a cluster."""

    command: ClassVar[str]

    @property
    @abstractmethod
    def columns(self) -> Sequence[Column]:
        """Those that it reads, which may depend on its options. Any other passes through."""

    @property
    @abstractmethod
    def chunk_rows(self) -> int: ...

    def for_portfolio(self, batches: Callable[[], Iterator[Rows]]) -> "Operation":
        """The operation to apply to each batch. One that must see every row first reads `batches()` here."""
        return self

    @abstractmethod
    def __call__(self, rows: Rows) -> Rows:
        """The same rows with their results. It may add notes to `rows`."""
