"""Cells that show a value in a spreadsheet, and hold none in the file."""

import openpyxl
import pytest
import xlsxwriter
from openpyxl.worksheet.formula import ArrayFormula

import ebbstock
from ebbstock import EbbstockError, EbbstockWarning
from support import COST, LEAD_TIME, items

TABLE = items(LEAD_TIME, LEAD_TIME, LEAD_TIME).assign(note="x")  # lead_time is column K, and the note M


def solve_edited(cells=None, merged=(), **layout):
    TABLE.to_excel("in.xlsx", index=False, engine="openpyxl", **layout)
    workbook = openpyxl.load_workbook("in.xlsx")
    for reference, value in (cells or {}).items():
        workbook.active[reference] = value
    for area in merged:
        workbook.active.merge_cells(area)
    workbook.save("in.xlsx")
    return ebbstock.solve("in.xlsx")


def test_a_merged_value_holds_for_all_its_cells():
    result = solve_edited(merged=["K2:K4", "A3:A4", "E2:F2"])
    assert result[COST].tolist() == ebbstock.solve(TABLE)[COST].tolist()
    assert result.sku.tolist() == ["S0", "S1", "S1"]


def test_headings_merged_over_two_rows():
    result = solve_edited({"K1": "lead_time", "A1": "sku", "F1": "Costs"}, ["K1:K2", "A1:A2", "F1:J1"], startrow=1)
    assert result[COST].tolist() == ebbstock.solve(TABLE)[COST].tolist()


@pytest.mark.parametrize(
    ("formula", "statuses"),
    [("=2/2", ["ok", "invalid", "ok"]), (ArrayFormula("K3:K4", "=C3:C4"), ["ok", "invalid", "invalid"])],
)
def test_a_formula_without_a_value_fails_its_rows(formula, statuses):
    result = solve_edited({"K3": formula})
    assert result.status.tolist() == ebbstock.solve(result).status.tolist() == statuses
    assert "formula without a stored value" in result.message[1]


def test_such_a_formula_is_no_id_or_header_and_is_mentioned_elsewhere():
    for reference in ("A2", "K1"):
        with pytest.raises(EbbstockError, match="formula without a stored value"):
            solve_edited({reference: "=M2"})
    with pytest.warns(EbbstockWarning, match="'note' holds a formula"):
        assert solve_edited({"M2": "=A2"}).status.eq("ok").all()


def test_a_stored_value_counts_but_not_a_librarys_placeholder():
    with xlsxwriter.Workbook("in.xlsx") as workbook:
        sheet = workbook.add_worksheet()
        for i, row in enumerate([TABLE.columns, *TABLE.to_numpy()]):
            sheet.write_row(i, 0, row)
        sheet.write_formula("K2", "=2/2", None, 1)
        sheet.write_formula("K3", "=2/2")
    result = ebbstock.solve("in.xlsx")
    assert (result.lead_time[0], result.status.tolist()) == (1, ["ok", "invalid", "ok"])
