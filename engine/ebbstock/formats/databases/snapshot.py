"""A query's rows in a temporary file, where they can be gone through many times in bounded memory."""

import hashlib
import json
from collections.abc import Iterable, Sequence
from typing import Any

import pyarrow as pa

from ebbstock.formats.reading import Batches, RawTable, positional
from ebbstock.formats.spill import Spill, Spilled


class Decoder:
    """From a driver's cells to their values. It sees every batch first, since their type can depend on them all."""

    def __init__(self, name: str, kind: pa.DataType | None) -> None:
        self.name, self._kind = name, kind

    def see(self, cells: pa.Array) -> None:
        pass

    @property
    def kind(self) -> pa.DataType | None:
        """None for text and numbers in one column."""
        return self._kind

    def decode(self, cells: pa.Array) -> pa.Array:
        return cells


class Snapshot:
    """It stands in for an opened file."""

    def __init__(
        self, label: str, origin: dict[str, str], batches: Iterable[pa.RecordBatch], decoders: Sequence[Decoder]
    ) -> None:
        self._decoders, self._origin = decoders, origin
        self._pieces: list[Spilled] = []
        self._digest, self._bytes, rows, spill = hashlib.sha256(), 0, 0, Spill()
        for batch in filter(len, batches):
            self._see(batch)
            self._pieces.append(spill.put(pa.Table.from_batches([batch])))
            rows += len(batch)
        header, types = [each.name for each in decoders], [each.kind for each in decoders]
        self._digest.update(json.dumps([header, types], default=str).encode())
        self.table = RawTable(label, header, types, self._batches, rows)

    def __str__(self) -> str:
        return self.table.label

    def _see(self, batch: pa.RecordBatch) -> None:
        for decoder, cells in zip(self._decoders, batch.columns, strict=True):
            decoder.see(cells)
        data = batch.serialize()
        self._digest.update(data)
        self._bytes += len(data)

    def _batches(self) -> Batches:
        for batch in (batch for piece in self._pieces for batch in piece().to_batches()):
            yield positional([each.decode(cells) for each, cells in zip(self._decoders, batch.columns, strict=True)])

    def fingerprint(self) -> dict[str, Any]:
        return {"path": str(self), "bytes": self._bytes, "sha256": self._digest.hexdigest(), **self._origin}
