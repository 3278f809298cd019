"""Put a result in a table, so that a reader sees the whole earlier one or the whole new one."""

import contextlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from ebbstock.errors import EbbstockError
from ebbstock.formats.arrow_types import convert, loses_digits_as_float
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


def _stored_as(connection: Connection, field: pa.Field, has: str | None, parquet: Path) -> tuple[str, pa.DataType]:
    """A column keeps its type if tonight's values fit it. From a CSV file, a type is only what the values showed."""
    stored = connection.stored_as(_values_of(field.type))
    if has in (None, stored[0]):
        return stored

    def columns() -> Iterator[pa.ChunkedArray]:
        return (table[field.name] for table in parquet_tables(parquet))

    if all(cells.null_count == len(cells) for cells in columns()):
        return str(has), pa.null()
    as_floats = connection.stored_as(pa.float64())
    fits = pa.types.is_integer(field.type) and not any(map(loses_digits_as_float, columns()))
    return as_floats if fits and has == as_floats[0] else stored


def _create(connection: Connection, name: TableName, types: Mapping[str, str]) -> None:
    connection.create(name, ", ".join(f"{quoted(column)} {kind}" for column, kind in types.items()))


@dataclass(frozen=True)
class Destination:
    address: Address
    name: TableName

    @property
    def recorded(self) -> dict[str, str | None]:
        return {"database": self.address.label, **self.name._asdict()}

    def __str__(self) -> str:
        return f"the table {self.name.quoted} in {self.address.label}"

    def _refusal(self, reason: str) -> EbbstockError:
        return EbbstockError(f"Cannot publish to {self}: {reason}.")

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
                raise self._refusal("it exists, and ebbstock did not make it. Choose another name, or drop it yourself")
            if existing and existing.followers:
                raise self._refusal(
                    f"replacing its rows would change {existing.followers[0]} too. "
                    "Remove that table's foreign key to it, or its inheritance from it"
                )
            yield connection, name, existing

    def check(self) -> None:
        """Fail before the work, if the table is out of reach, another's, or not ours to make. Nothing is committed."""
        with self._claimed() as (connection, name, existing):
            if not existing:
                _create(connection, name, {"status": "text"})

    def _empty(self, connection: Connection, name: TableName, existing: Existing, needs: Mapping[str, str]) -> None:
        """The table itself stays, with its grants, indexes and views.

        After TRUNCATE or DROP, a reader whose transaction began earlier would find no rows at all.
        """
        has = existing.columns
        connection.execute(f"DELETE FROM {name.quoted}")
        for column in (column for column in has if needs.get(column) != has[column]):
            if column in existing.built_on:
                change = f"is now {needs[column]}" if column in needs else "is not in the result"
                raise self._refusal(
                    f"its column {column!r} {change}, but {existing.built_on[column]} depends on it. "
                    "Drop that, or keep the column as it was in the input"
                )
            connection.execute(f"ALTER TABLE {name.quoted} DROP COLUMN {quoted(column)}")
        for column in (column for column in needs if has.get(column) != needs[column]):
            connection.execute(f"ALTER TABLE {name.quoted} ADD COLUMN {quoted(column)} {needs[column]}")

    def publish(self, parquet: Path) -> None:
        schema = pq.read_schema(parquet)
        with self._claimed() as (connection, name, existing):
            connection.check_names(schema.names)
            has = existing.columns if existing else {}
            stored = {field.name: _stored_as(connection, field, has.get(field.name), parquet) for field in schema}
            types = {column: sql_type for column, (sql_type, _) in stored.items()}
            if existing:
                self._empty(connection, name, existing, types)
            else:
                _create(connection, name, types)
            filled = {column: kind for column, (_, kind) in stored.items() if kind != pa.null()}
            for table in parquet_tables(parquet):
                connection.append(name, pa.table({column: _cast(table[column], filled[column]) for column in filled}))
            # A server that is lost now may have committed first.
            whole = "The table holds the whole earlier result or the whole new one"
            with connection.failing_as(f"Cannot publish to {self}", "run again", whole):
                connection.execute("COMMIT")
