"""From `Arrivals` to a `Result`: the choice of method, the verdict, and the intervals."""

from mictime.solver.checks import check_settings
from mictime.solver.solve import solve_arrivals

__all__ = ["check_settings", "solve_arrivals"]
