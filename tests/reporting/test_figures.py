import pytest

import ebbstock
from support import LEAD_TIME, items


def test_the_figures_show_an_optimum():
    row = ebbstock.solve(items(LEAD_TIME)).iloc[0]
    assert [min(trace.y) >= -1e-9 for trace in ebbstock.plots.cost_sections(row).data] == [True] * 8
    assert [trace.y[0] for trace in ebbstock.plots.stock_path(row).data[2:]] == pytest.approx(
        row[["reorder_point", "order_up_to_level", "dispose_down_to_level", "keep_level"]].tolist()
    )
    assert ebbstock.plots.tornado(row).layout.yaxis.ticktext[0] == "demand rate"
