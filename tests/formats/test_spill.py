import numpy as np
import pyarrow as pa
import pytest

from ebbstock import EbbstockError
from ebbstock.formats.spill import Spill, merged


@pytest.fixture(autouse=True)
def straight_to_disk(monkeypatch):
    monkeypatch.setattr("ebbstock.formats.spill._BYTES_IN_MEMORY", 0)


def test_tables_come_back_in_any_order_and_leave_no_file(tmp_path):
    tables = [pa.table({"a": pa.array(["x", None, str(i)]).dictionary_encode()}) for i in range(3)]
    spill = Spill(tmp_path)
    first, second = spill.put(tables[0]), spill.put(tables[1])
    assert first() == tables[0]
    assert [spill.put(tables[2])(), second(), first()] == tables[::-1]
    assert not list(tmp_path.iterdir())


def test_a_folder_that_cannot_be_written_is_named(tmp_path):
    with pytest.raises(EbbstockError, match=r"Cannot write .*missing"):
        Spill(tmp_path / "missing").put(pa.table({"a": [1]}))


@pytest.mark.parametrize("seed", range(20))
def test_merging_is_sorting_in_bounded_pieces(seed):
    rng, order = np.random.default_rng(seed), [("money", "descending"), ("id", "ascending")]
    sizes, piece = rng.choice([0, 1, 7, 200], rng.integers(1, 7)), int(rng.integers(1, 9))
    ids = np.split(rng.permutation(sizes.sum()), sizes.cumsum()[:-1])
    tables = [pa.table({"money": rng.integers(0, 1 + seed**2, len(each)) / 2, "id": each}) for each in ids]
    found = list(merged(tables, order, piece, Spill()))
    assert pa.concat_tables(found) == pa.concat_tables(tables).sort_by(order)
    assert max(map(len, found)) <= 2 * piece * len(tables)
