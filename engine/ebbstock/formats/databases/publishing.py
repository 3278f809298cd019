"""Put a result in a table, so that a reader sees the whole earlier one or the whole new one."""

import contextlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from ebbstock.errors import EbbstockError
from ebbstock.formats.arrow_types import convert
from ebbstock.formats.databases.address import Address
from ebbstock.formats.databases.connection import Connection, Existing, TableName, quoted
from ebbstock.formats.databases.queries import connect
from ebbstock.formats.typed_sources import parquet_tables


def _values_of(kind: pa.DataType) -> pa.DataType:
    return kind.value_type if pa.types.is_dictionary(kind) else kind


def _cast(cells: pa.ChunkedArray, kind: pa.DataType) -> pa.ChunkedArray:
    """PostgreSQL has no nanoseconds."""
    is_time = pa.types.is_timestamp(kind) or pa.types.is_duration(kind)
    return cells.cast(kind, safe=False) if is_time else convert(cells, kind)


def _empty(connection: Connection, name: TableName, has: Mapping[str, str], needs: Mapping[str, str]) -> None:
    """The table itself stays, with its grants, indexes and views.

    After TRUNCATE or DROP, a reader whose transaction began earlier would find no rows at all.
    """
    connection.execute(f"DELETE FROM {name.quoted}")
    for column in (column for column in has if needs.get(column) != has[column]):
        connection.execute(f"ALTER TABLE {name.quoted} DROP COLUMN {quoted(column)}")
    for column in (column for column in needs if has.get(column) != needs[column]):
        connection.execute(f"ALTER TABLE {name.quoted} ADD COLUMN {quoted(column)} {needs[column]}")


@dataclass(frozen=True)
class Destination:
    address: Address
    name: TableName

    @property
    def recorded(self) -> dict[str, str | None]:
        return {"database": self.address.label, **self.name._asdict()}

    def __str__(self) -> str:
        return f"the table {self.name.quoted} in {self.address.label}"

    @contextlib.contextmanager
    def _claimed(self) -> Iterator[tuple[Connection, TableName, Existing | None]]:
        with (
            connect(self.address, to_write=True) as connection,
            connection.failing_as(f"Cannot publish to {self}", "mend that and run again"),
        ):
            connection.begin_writing()
            name = connection.in_full(self.name)
            for each in filter(None, name):
                connection.check_names([each])
            existing = connection.claim(name)
            if existing and not existing.is_ours:
                raise EbbstockError(
                    f"Cannot publish to {self}: it exists, and ebbstock did not make it. "
                    "Choose another name, or drop it yourself."
                )
            yield connection, name, existing

    def check(self) -> None:
        """Fail before the work, if the database is out of reach or the table is another's."""
        with self._claimed():
            pass

    def publish(self, parquet: Path) -> None:
        schema = pq.read_schema(parquet)
        with self._claimed() as (connection, name, existing):
            connection.check_names(schema.names)
            stored = {field.name: connection.stored_as(_values_of(field.type)) for field in schema}
            types = {column: sql_type for column, (sql_type, _) in stored.items()}
            if existing:
                _empty(connection, name, existing.columns, types)
            else:
                connection.create(name, ", ".join(f"{quoted(column)} {types[column]}" for column in types))
            for table in parquet_tables(parquet):
                connection.append(name, pa.table({n: _cast(table[n], kind) for n, (_, kind) in stored.items()}))
            # A server that is lost now may have committed first.
            whole = "The table holds the whole earlier result or the whole new one"
            with connection.failing_as(f"Cannot publish to {self}", "run again", whole):
                connection.execute("COMMIT")
