"""`plan` on both years of Online Retail: against the usual practice, and against the time of reading the log."""

import sys
import tempfile
from pathlib import Path

import pandas as pd

from benchmarks.processes import EBBSTOCK, run_process

_FILES = ("transactions_year_before.csv.gz", "transactions.csv.gz")
_NAMES = {"StockCode": "sku", "Quantity": "quantity", "InvoiceDate": "date", "UnitPrice": "price"}
_READ = "import sys, pandas; pandas.read_csv(sys.argv[1], parse_dates=['date'])"


def write_inputs(retail: Path, folder: Path) -> None:
    """The five-digit codes, with the assumed costs of docs/studies.md."""
    log = pd.concat([pd.read_csv(retail / name, dtype={"StockCode": str, "InvoiceNo": str}) for name in _FILES])
    log = log.rename(columns=_NAMES).loc[lambda lines: lines.sku.str.fullmatch(r"\d{5}")]
    log.to_csv(folder / "log.csv", index=False)
    cost = log[log.price > 0].groupby("sku").price.median() / 2
    costs = pd.DataFrame({"order_unit_cost": cost, "holding_cost": cost / 4, "backorder_cost": 2.5 * cost})
    costs = costs.assign(order_fixed_cost=20, lead_time_days=14)
    costs.to_csv(folder / "costs.csv")
    disposal = {"disposal_opportunity_rate": 12, "disposal_fixed_cost": 15, "disposal_unit_cost": -0.3 * cost}
    costs.assign(**disposal).to_csv(folder / "disposing.csv")


def replay(folder: Path, costs: str = "costs.csv", fill_rate: float | None = None) -> list[dict[str, object]]:
    import ebbstock
    from ebbstock.planning.comparison import CURVE, SIDES, compare

    result = ebbstock.backtest(
        folder / costs, folder / "log.csv", replan_every="14d", start="2011-01-10", fill_rate=fill_rate
    )
    assert (result.status == "ok").all(), result.message.dropna().value_counts()
    found = compare(result, result.attrs["ebbstock"]["options"][CURVE])
    ours = "`plan`" + f", `--fill-rate {fill_rate}`" * bool(fill_rate) + ", disposing" * (costs != "costs.csv")
    return [
        {
            "policy": ours if side == "plan" else SIDES[side],
            **{name.removesuffix("_cost").replace("_", " "): round(x) for name, x in row.items() if "fill" not in name},
            "fill %": round(100 * row["fill_rate"], 1),
            "promised %": round(100 * row["promised_fill_rate"], 1),
            "cost, % of usual": round(100 * row["total_cost"] / found.totals["total_cost"]["usual"], 1),
            "at equal fill, %": round(100 * found.stocking[side] / found.usual_at_our_fill_rate, 1)
            if side == "plan"
            else None,
            "SKUs dearer %": round(100 * (result[f"{side}_total_cost"] > result["usual_total_cost"]).mean()),
        }
        for side, row in found.totals[::-1].iterrows()
    ]


def against_usual_practice(retail: Path) -> pd.DataFrame:
    with tempfile.TemporaryDirectory() as name:
        write_inputs(retail, folder := Path(name))
        others = [replay(folder, "disposing.csv"), replay(folder, fill_rate=0.9), replay(folder, fill_rate=0.95)]
        return pd.DataFrame([*replay(folder), *(rows[-1] for rows in others)])


def plan_speed(retail: Path) -> pd.DataFrame:
    with tempfile.TemporaryDirectory() as name:
        write_inputs(retail, folder := Path(name))
        plan = [*EBBSTOCK, "plan", folder / "log.csv", "--costs", folder / "disposing.csv", "-o", folder / "plan.xlsx"]
        commands = {"pandas reads the log": [sys.executable, "-c", _READ, folder / "log.csv"], "`plan`": plan}
        commands["`plan --fill-rate 0.95`"] = [*plan, "--fill-rate", 0.95]
        seconds = {name: [run_process(*command).seconds for _ in range(2)][-1] for name, command in commands.items()}
    return pd.DataFrame({"process": list(seconds), "second run s": list(seconds.values())})
