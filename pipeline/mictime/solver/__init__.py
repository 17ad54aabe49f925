"""From `Arrivals` to a `Result`: the choice of method, the verdict, and the intervals."""

from mictime.solver.checks import check_settings
from mictime.solver.results import failed_result
from mictime.solver.solve import row_findings, solve_arrivals

__all__ = ["check_settings", "failed_result", "row_findings", "solve_arrivals"]
