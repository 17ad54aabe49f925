"""Start times that rest on no geometry: what limits them, and what to record next time."""

from mictime.findings.finding import Kind


class Bounds(Kind):
    MOVING = (
        "{names}: the lag against {other} changes steadily, so a recorder or the source was moving, and the "
        "drift is hardly known; keep the recorders still, or clap beside each at the start and at the end"
    )
    NO_SCENE = (
        "the lags between microphones vary by ±{lag_s:.3g} s, or {flight_m:.3g} m of flight, and no geometry "
        "explains them; check the unit, and that each column holds a single sound"
    )
