"""The best policy for each row."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ebbstock.columns import schema
from ebbstock.columns.rows import Rows
from ebbstock.columns.validation import check_parameters
from ebbstock.model.normal_doubt import is_poorly_normal
from ebbstock.model.types import Sku
from ebbstock.operations.elasticities import sensitivity_columns
from ebbstock.operations.operation import Operation
from ebbstock.operations.results import FELL_BACK, Valid, answered, policy_columns, price_columns
from ebbstock.options.commands import SolveOptions
from ebbstock.runtime.kernels import take
from ebbstock.solver.order_sizes import OrderSizes, allowed_sizes
from ebbstock.solver.portfolio import MODEL_NAMES, Settings, Solved, solve_rows

_LIMITS = schema.names(schema.ORDER_LIMITS)
_POORLY_NORMAL = "the normal approximation is poor here; use --lead-time-model exact"


def chunk_rows_for(lead_time_model: str | None) -> int:
    """A chunk is the unit of progress and of resuming, so slow work comes in small ones. Both fill whole blocks."""
    return 66_048 if lead_time_model == "normal" else 2400


def check_order_sizes(rows: Rows, integer: bool) -> OrderSizes | None:
    if not integer and not any(name in rows.given for name in _LIMITS):
        return None
    sound = ~rows.problems.noted
    # An ERP writes 0 for no limit.
    pack, least, most = (np.where(sound & (rows[name] > 0), rows[name], np.nan) for name in _LIMITS)
    sizes = allowed_sizes(pack, least, most, integer)

    def contradiction(row: int) -> str:
        given = ", ".join(f"{name} = {rows[name][row]:.10g}" for name in _LIMITS if rows[name][row] > 0)
        return f"no {'whole ' * integer}order quantity meets {given}; relax one of them"

    rows.problems.add(sizes.least > sizes.most, contradiction)
    return sizes


def _warn_of_poor_approximation(valid: Valid, sku: Sku, solved: Solved) -> None:
    normal = (solved.model == MODEL_NAMES.index("lead_time_normal")) & ~solved.fell_back
    if normal.any():
        with np.errstate(all="ignore"):
            poor = normal & is_poorly_normal(sku, solved.answer.policy, solved.answer.price.measures)
        # Not `Rows.warn`, which formats a message for each row: this one may go to most of a million.
        valid.rows.warnings.add(valid.spread(poor, False), _POORLY_NORMAL)


class Solve(SolveOptions, Operation):
    command = "solve"

    @property
    def columns(self) -> Sequence[schema.Column]:
        return schema.INPUTS

    @classmethod
    def as_made(cls, recorded: Mapping[str, Any], model: object, **changes: Any) -> "Solve":
        """With the options that a result records. Where it names no lead-time model, the row's `model` does."""
        lead_time_model = recorded.get("lead_time_model") or ("exact" if str(model) == "lead_time_exact" else "normal")
        return cls.among({**recorded, "lead_time_model": lead_time_model, **changes})

    @property
    def chunk_rows(self) -> int:
        return chunk_rows_for(self.lead_time_model) // (4 if self.elasticities else 1)

    def __call__(self, rows: Rows) -> Rows:
        exact = self.lead_time_model == "exact"
        check_parameters(rows)
        sizes = check_order_sizes(rows, self.integer)
        valid = Valid(rows)
        sku, settings = valid.sku(), Settings(exact, self.solver, self.integer, self.elasticities)
        solved = solve_rows(sku, take(sizes, valid.mask), settings)
        answer = solved.answer

        remedy = "use the default solver" if self.solver == "adam" else "check the row for values in the wrong units"
        rows.reject(valid.spread(~answer.converged, False), f"the optimiser did not reach an optimum; {remedy}")
        rows.warn(valid.spread(solved.fell_back, False), FELL_BACK)
        _warn_of_poor_approximation(valid, sku, solved)

        results: dict[str, Any] = {"model": solved.model, **policy_columns(sku, answer.policy)}
        results |= price_columns(answer.price, exact)
        results |= {"iterations": answer.iterations.astype(np.int64), "optimality_residual": answer.residual}
        if sizes is not None:
            results["constraint_cost"] = solved.constraint_cost
        if exact:
            results["normal_policy_cost"] = solved.normal_policy_cost
            results["saving_over_normal_policy"] = solved.normal_policy_cost - results["expected_total_cost"]
        if self.elasticities:
            assert solved.derivatives is not None
            results |= sensitivity_columns(valid, sku, results, solved.derivatives)
        return answered(valid, results)
