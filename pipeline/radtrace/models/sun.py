"""The sun as seen from the Earth."""

import math
from datetime import datetime


def earth_sun_distance(moment: datetime) -> float:
    """Return the distance in astronomical units at a UTC time, to about 1e-4."""
    days = (moment - datetime(2000, 1, 1, 12)).total_seconds() / 86400
    anomaly = math.radians(357.529 + 0.98560028 * days)
    return 1.00014 - 0.01671 * math.cos(anomaly) - 0.00014 * math.cos(2 * anomaly)
