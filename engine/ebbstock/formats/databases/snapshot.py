"""A query's rows in a temporary file, where they can be gone through many times in bounded memory."""

import hashlib
import json
import tempfile
import weakref
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import pyarrow as pa

from ebbstock.formats.reading import Batches, RawTable, positional
from ebbstock.formats.writers import write_errors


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
    """It stands in for an opened file. The system removes it when this process ends, however that comes."""

    def __init__(
        self, label: str, origin: dict[str, str], batches: Iterable[pa.RecordBatch], decoders: Sequence[Decoder]
    ) -> None:
        self._decoders, self._origin = decoders, origin
        self._spans: list[tuple[int, int]] = []
        self._digest, rows = hashlib.sha256(), 0
        with write_errors(Path(tempfile.gettempdir())):
            self._file = tempfile.TemporaryFile(prefix="ebbstock-", buffering=0)  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        for batch in filter(len, batches):
            self._store(batch)
            rows += len(batch)
        header, types = [each.name for each in decoders], [each.kind for each in decoders]
        self._digest.update(json.dumps([header, types], default=str).encode())
        self.table = RawTable(label, header, types, self._batches, rows)

    def __str__(self) -> str:
        return self.table.label

    def _store(self, batch: pa.RecordBatch) -> None:
        for decoder, cells in zip(self._decoders, batch.columns, strict=True):
            decoder.see(cells)
        self._schema, data = batch.schema, memoryview(batch.serialize())
        self._digest.update(data)
        self._spans.append((self._file.tell(), len(data)))
        with write_errors(Path(tempfile.gettempdir())):
            while data:
                data = data[self._file.write(data) :]

    def _batches(self) -> Batches:
        for start, size in self._spans:
            self._file.seek(start)
            batch = pa.ipc.read_record_batch(pa.py_buffer(self._file.read(size)), self._schema)
            yield positional([each.decode(cells) for each, cells in zip(self._decoders, batch.columns, strict=True)])

    def fingerprint(self) -> dict[str, Any]:
        size = sum(size for _, size in self._spans)
        return {"path": str(self), "bytes": size, "sha256": self._digest.hexdigest(), **self._origin}
