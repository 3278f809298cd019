"""What the policies that a user gives cost."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ebbstock.columns import schema
from ebbstock.columns.rows import Piece, Rows, read_rows
from ebbstock.columns.validation import check_parameters, check_policy
from ebbstock.formats.arrow_types import convert
from ebbstock.model.catalogue import MODEL_NAMES, Approach, approach_for, approach_of
from ebbstock.operations.operation import Operation
from ebbstock.operations.results import FELL_BACK, Valid, answered, policy_columns, price_columns
from ebbstock.operations.solve import check_order_sizes, chunk_rows_for
from ebbstock.options.commands import EvaluateOptions
from ebbstock.runtime.kernels import take
from ebbstock.solver.order_sizes import OrderSizes
from ebbstock.solver.portfolio import Asked, Settings, price_rows, solve_rows
from ebbstock.solver.whole_levels import service_shortfall

POLICY_NAMES = schema.names(schema.POLICY)
POLICY_INPUTS = (*schema.INPUTS, *schema.POLICY, *schema.LEVELS[2:])


def read_policies(chunk: Piece) -> tuple[Valid, OrderSizes | None]:
    return check_policies(read_rows(chunk, POLICY_INPUTS))


def check_policies(rows: Rows) -> tuple[Valid, OrderSizes | None]:
    check_parameters(rows)
    sizes = check_order_sizes(rows, integer=False)
    check_policy(rows)
    if sizes is not None:
        q = rows["order_quantity"]
        with np.errstate(invalid="ignore"):
            broken_pack = np.abs(sizes.packs_in(q) - np.round(sizes.packs_in(q))) > 1e-6
        rows.warn(broken_pack | (q < sizes.least) | (q > sizes.most), "{order_quantity} breaks this row's order limits")
    return Valid(rows), sizes


def _as_each_row_names(valid: Valid) -> Asked:
    if "model" not in valid.rows.table.column_names:
        return [(approach_of(None), True)]
    names = pc.fill_null(convert(valid.rows.table["model"], pa.string()), "")
    rows = {name: valid.of(pc.equal(names, name).to_numpy(zero_copy_only=False)) for name in MODEL_NAMES}
    return [*((approach_of(name), rows[name]) for name in rows), (approach_of(None), ~np.any([*rows.values()], axis=0))]


def price_policies(valid: Valid, approach: Approach | None) -> dict[str, Any]:
    """Without an approach, a row's own `model` column chooses."""
    rows, (sku, policy) = valid.rows, valid.policy()
    price, model, fell_back = price_rows(sku, policy, [(approach, True)] if approach else _as_each_row_names(valid))
    overflowed = ~np.isfinite(price.measures.expected_total_cost)
    rows.reject(valid.spread(overflowed, False), "the cost is not finite; check the row for values in the wrong units")
    rows.warn(valid.spread(fell_back, False), FELL_BACK)
    missed = valid.spread(service_shortfall(sku, price.measures) > 1e-6, False)
    rows.warn(missed, "this policy is in stock less often than {service_level}")
    return {"model": model, **policy_columns(sku, policy), **price_columns(price, approach.outputs if approach else ())}


class Evaluate(EvaluateOptions, Operation):
    command = "evaluate"

    @property
    def approach(self) -> Approach:
        return approach_for(vars(self))

    @property
    def columns(self) -> Sequence[schema.Column]:
        return POLICY_INPUTS

    @property
    def chunk_rows(self) -> int:
        return chunk_rows_for(self.approach)

    def __call__(self, rows: Rows) -> Rows:
        valid, sizes = check_policies(rows)
        results = price_policies(valid, self.approach)
        best = solve_rows(valid.sku(), take(sizes, valid.mask), Settings(self.approach))
        comparable = best.answer.converged & (best.model == results["model"])
        results["optimal_total_cost"] = np.where(comparable, best.answer.price.measures.expected_total_cost, np.nan)
        results["saving_if_optimal"] = results["expected_total_cost"] - results["optimal_total_cost"]
        return answered(valid, results, kept=POLICY_NAMES)
