"""One table gives one answer, whatever holds it."""

import decimal
import uuid
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import ebbstock
from ebbstock import EbbstockError, EbbstockWarning
from ebbstock.execution import pipeline
from ebbstock.operations.solve import Solve
from ebbstock.options.reading import Reading
from support import BASE_COST, COST, LEAD_TIME, POLICY, cli, items, random_items

ANSWER = ["sku", "location", "lead_time", "status", "model", *POLICY, COST]
DEFAULTS = {"return_unit_cost": 0.5, "demand_sd": 3.0}


def random_table(rng, count=24):
    table = random_items(count, "lead_time", rng.integers(2**31))
    numbers = table.columns[1:]
    table[numbers] = table[numbers].map(lambda x: float(f"{x:.5g}"))
    table.loc[rng.random(count) < 0.3, "lead_time"] = np.nan
    table.loc[rng.integers(count), "holding_cost"] = -1
    ids = rng.choice(10**6, count, replace=False) + 4_006_381_000_000
    return table.assign(sku=ids.astype(str), location=rng.choice(["Łódź", "007", "a b/c", None], count))


def with_other_types(table, rng):
    def in_type(name, cells):
        if name == "sku":
            return cells.astype(rng.choice(["str", "int64", "float64"]))
        if name == "location":
            return cells.astype(rng.choice(["object", "category", "string"]))
        kind = rng.choice(["float64", "float32", "Float64", "category", "text", "decimal"])
        spell = {"text": repr, "decimal": lambda x: decimal.Decimal(repr(x))}.get(kind)
        return cells.map(spell, na_action="ignore") if spell else cells.astype(kind)

    return pd.DataFrame({name: in_type(name, cells) for name, cells in table.items()})


def as_csv(table, rng):
    european = rng.random() < 0.5
    table.to_csv("in.csv", index=False, sep=",;"[european], decimal=".,"[european])
    return "in.csv"


def as_workbook(table, rng):
    table.astype({"sku": rng.choice(["str", "int64"])}).to_excel("in.xlsx", index=False)
    return "in.xlsx"


def as_parquet(table, rng):
    with_other_types(table, rng).set_index(rng.choice(["sku", "lead_time"]).item()).to_parquet("in.parquet")
    return "in.parquet"


def as_folder(table, rng):
    name = rng.choice(["00000{i}_0", "{i}.PARQUET", "part-{i}.parquet"]).item()
    table.to_parquet("folder", partition_cols=["location"], basename_template=name, index=False)
    Path("folder/_SUCCESS").touch()
    return "folder"


def as_glob(table, rng):
    return f"{as_folder(table, rng)}/{rng.choice(['*/*', '**', '**/*', '*', 'location=*'])}"


def as_frame(table, rng):
    return with_other_types(table, rng).set_index(rng.choice(table.columns, 2, replace=False).tolist())


def answer(result):
    if "sku" not in result or "location" not in result:
        result = result.reset_index([name for name in result.index.names if name not in result])
        result["sku"] = result.sku.astype("int64").astype(str)
    result = result[ANSWER].astype({"location": object}).fillna({"location": ""})
    return result.reset_index(drop=True).sort_values("sku", ignore_index=True)


def stop_after(chunks):
    def on_progress(_, done=iter(range(1, 99))):  # noqa: B008
        if next(done) >= chunks:
            raise KeyboardInterrupt

    return pipeline.Execution(on_progress=on_progress)


@pytest.mark.parametrize("container", [as_csv, as_workbook, as_parquet, as_folder, as_glob, as_frame])
@pytest.mark.parametrize("seed", range(5))
def test_one_table_gives_one_answer(container, seed, monkeypatch):
    rng = np.random.default_rng(seed)
    table = random_table(rng)
    expected = answer(ebbstock.solve(table, defaults=DEFAULTS))
    given = container(table[rng.permutation(table.columns)], rng)
    pd.testing.assert_frame_equal(answer(ebbstock.solve(given, defaults=DEFAULTS)), expected, check_exact=True)
    if container is as_frame:
        return

    monkeypatch.setattr(Solve, "chunk_rows", 3)
    output = Path(rng.choice(["out.csv", "out.parquet"]))
    with pytest.raises(KeyboardInterrupt):
        pipeline.write(pipeline.work_on(given, Solve(), Reading(defaults=DEFAULTS)), output, stop_after(1 + seed % 3))
    again = pipeline.work_on(given, Solve(), Reading(defaults=dict(reversed(DEFAULTS.items()))))
    assert 0 < pipeline.write(again, output, pipeline.Execution()).resumed_rows < len(table)
    pd.testing.assert_frame_equal(answer(ebbstock.solve(output)), expected, check_exact=True)


def test_folders_lose_no_file_and_say_what_they_leave_out():
    for place in ("data/location=Leeds", "data/location=York", "data/archive"):
        Path(place).mkdir(parents=True)
    items().to_parquet("data/location=Leeds/000000_0")
    items().to_parquet("data/location=York/c.PARQUET")
    assert ebbstock.solve(["data/location=Leeds", "data/location=York"]).location.tolist() == ["Leeds", "York"]
    assert "location" not in ebbstock.solve("data/location=Leeds")
    items().to_csv("data/late.csv", index=False)
    with pytest.warns(EbbstockWarning, match=r"left out, such as late\.csv"):
        assert len(ebbstock.solve("data")) == 2
    Path("data/location=York/cut").write_bytes(Path("data/location=Leeds/000000_0").read_bytes()[:-9])
    with pytest.raises(EbbstockError, match="cut short"), pytest.warns(EbbstockWarning):
        ebbstock.solve("data")


def test_a_glob_reads_folders_named_as_data_and_mentions_others():
    for place in ("data/spark.parquet", "data/archive"):
        Path(place).mkdir(parents=True)
        items({"sku": place}).to_parquet(f"{place}/part-0.parquet")
    items({"sku": "top"}).to_parquet("data/top.parquet")
    with pytest.warns(EbbstockWarning, match="archive, which was left out"):
        assert ebbstock.solve("data/*").sku.tolist() == ["data/spark.parquet", "top"]


def test_a_named_index_counts_as_columns():
    frame = items(LEAD_TIME, LEAD_TIME | {"lead_time": 0.5})
    expected, result = ebbstock.solve(frame), ebbstock.solve(frame.set_index("sku"))
    pd.testing.assert_frame_equal(result.reset_index(), expected)
    assert ebbstock.diff(expected, result).empty
    assert ebbstock.sweep(frame.set_index("sku"), vary={"holding_cost": [15]}).sku.tolist() == ["S0", "S1"]
    by_lead_time = ebbstock.solve(frame.set_index(["sku", "lead_time"]))
    assert by_lead_time[COST].tolist() == expected[COST].tolist()
    assert by_lead_time.iloc[1].lead_time == 0.5
    frame.drop(columns="sku").set_axis(pd.RangeIndex(10, 30, 10, name="sku")).to_parquet("in.parquet")
    assert ebbstock.solve("in.parquet").sku.tolist() == ["10", "20"]


ID = uuid.UUID("12345678-1234-5678-1234-567812345678")
IDS = {
    "float": (pa.array([4006381333931.0, float("nan")]), "4006381333931"),
    "float32": (pa.array([1234567, None], pa.float32()), "1234567"),
    "fraction": (pa.array([10.5, None]), "10.5"),
    "uint64": (pa.array([2**64 - 1, None], pa.uint64()), str(2**64 - 1)),
    "decimal": (pa.array([decimal.Decimal(10**20), None]), str(10**20)),
    "string_view": (pa.array(["007", None], pa.string_view()), "007"),
    "large_string": (pa.array(["007", None], pa.large_string()), "007"),
    "binary": (pa.array([b"007", None]), "007"),
    "uuid": (pa.array([ID.bytes, None], pa.uuid()), str(ID)),
    "dictionary of floats": (pa.array([4006381333931.0, None]).dictionary_encode(), "4006381333931"),
}


@pytest.mark.parametrize("kind", IDS)
def test_ids_of_every_type(kind):
    cells, expected = IDS[kind]
    pq.write_table(pa.table(items({}, {})).set_column(0, "sku", cells), "in.parquet")
    for given in ("in.parquet", items({}, {}).assign(sku=pd.arrays.ArrowExtensionArray(cells))):
        result = ebbstock.solve(given)
        assert (result.sku[0], pd.isna(result.sku[1]), result[COST][0]) == (expected, True, pytest.approx(BASE_COST))


def test_ids_among_objects_and_floats_that_have_lost_digits():
    mixed = [4006381333931.0, "A", 2**70, ID]
    assert ebbstock.solve(items(*({"sku": x} for x in mixed))).sku.tolist() == ["4006381333931", *map(str, mixed[1:])]
    with pytest.raises(EbbstockError, match="as text"):
        ebbstock.solve(items({"sku": 1234567890123456789.0}))


@pytest.mark.parametrize(
    "cells",
    [
        pd.array([0.3], "Float32"),
        np.array([0.3], np.float16),
        np.array([np.float32(0.3)], object),
        pd.Categorical([0.3]),
        pd.Categorical(["30%"]),
        pd.arrays.SparseArray([0.3]),
        pd.arrays.ArrowExtensionArray(pa.array(["0.3"], pa.string_view())),
        pd.arrays.ArrowExtensionArray(pa.compute.run_end_encode(pa.array([0.3]))),
    ],
    ids=lambda cells: str(cells.dtype),
)
def test_numbers_of_every_type(cells):
    assert ebbstock.solve(items().assign(return_fraction=cells)).return_fraction[0] == 0.3


@pytest.mark.parametrize("cell", [True, 1 + 2j, pd.Timestamp("2025-01-01"), pd.Period("2025-01"), pd.Interval(1, 2)])
def test_other_types_are_not_taken_for_numbers(cell):
    for frame in (items({"lead_time": cell}), items({"lead_time": cell}, {"lead_time": 0.5})):
        assert "is not a number" in ebbstock.solve(frame).message[0]


def test_durations_of_every_type():
    interval = pd.arrays.ArrowExtensionArray(pa.array([pa.MonthDayNano([0, 14, 0])] * 2))
    for cells in (interval, pd.Categorical(pd.to_timedelta(["14D"] * 2)), [pd.Timedelta(days=14), "2 weeks"]):
        for name in ("lead_time", "lead_time_days"):
            frame = items(*[{"backorder_cost": 20}] * 2).assign(**{name: cells})
            assert ebbstock.solve(frame, time_unit="week").lead_time.tolist() == [2, 2]


LONG = 1234567890123456789
PASSED = {
    "list": (pa.array([[1, 2]]), pa.nulls(1), [[1, 2], None]),
    "list and text": (pa.array([[1, 2]]), pa.array(["x"]), ["[1, 2]", "x"]),
    "views": (pa.array(["a"], pa.string_view()), pa.array(["b"]), ["a", "b"]),
    "list of views": (pa.array([["a"]], pa.list_(pa.string_view())), pa.nulls(1), [["a"], None]),
    "uuid": (pa.array([ID.bytes], pa.uuid()), pa.nulls(1), [ID, None]),
    "widths": (pa.array([1], pa.int8()), pa.array([LONG]), [1, LONG]),
    "long and empty": (pa.array([LONG]), pa.nulls(1), [LONG, None]),
    "long and float": (pa.array([LONG]), pa.array([0.5]), [str(LONG), "0.5"]),
    "signs": (pa.array([2**64 - 1], pa.uint64()), pa.array([-1]), [str(2**64 - 1), "-1"]),
}


@pytest.mark.parametrize("kind", PASSED)
def test_passed_through_columns_of_every_type(kind):
    *parts, expected = PASSED[kind]
    for i, cells in enumerate(parts):
        pq.write_table(pa.table(items()).append_column("extra", cells), f"in{i}.parquet")
    for output in ("out.parquet", "out.csv", "out.xlsx"):
        pipeline.write(pipeline.work_on("in?.parquet", Solve(), Reading()), Path(output), pipeline.Execution())
    assert pq.read_table("out.parquet")["extra"].to_pylist() == expected
    swept = ebbstock.sweep("in?.parquet", vary={"holding_cost": [15]})
    if kind.startswith("long"):
        in_workbook = dict(zip(*list(openpyxl.load_workbook("out.xlsx").active.values)[:2], strict=True))
        assert str(swept.extra[0]) == in_workbook["extra"] == str(LONG)
        assert str(LONG) in Path("out.csv").read_text()


def test_long_cells_on_an_early_line_are_not_one_cell():
    items(dict.fromkeys("abc", "x" * 50_000)).to_csv("in.csv", index=False)
    assert ebbstock.solve("in.csv").loc[0, ["c", COST]].tolist() == ["x" * 50_000, pytest.approx(BASE_COST)]


@pytest.mark.slow
def test_no_rows_at_all_is_a_warning():
    items()[:0].to_csv("in.csv", index=False)
    assert "Warning: in.csv has a header but no rows" in cli("solve", "in.csv", "-o", "out.csv").stderr
