"""Start times that rest on no geometry: what limits them, and what to record next time."""

from mictime.findings.finding import Kind


class Bounds(Kind):
    NO_SCENE = (
        "the lags between microphones vary by ±{lag_s:.3g} s, or {flight_m:.3g} m of flight, and no geometry "
        "explains them; check the unit, and that each column holds a single sound"
    )
