"""Where the sun stands, from the short formulas of the Astronomical Almanac."""

from datetime import datetime
from math import acos, asin, atan2, cos, degrees, radians, sin


def sun_zenith(moment: datetime, latitude: float, longitude: float) -> float:
    """Return the zenith angle at a UTC time to 0.02°, without refraction. East is positive."""
    days = (moment - datetime(2000, 1, 1, 12)).total_seconds() / 86400
    anomaly = radians(357.529 + 0.98560028 * days)
    ecliptic = radians(280.459 + 0.98564736 * days + 1.915 * sin(anomaly) + 0.02 * sin(2 * anomaly))
    tilt = radians(23.439 - 3.6e-7 * days)
    declination = asin(sin(tilt) * sin(ecliptic))
    ascension = atan2(cos(tilt) * sin(ecliptic), cos(ecliptic))
    hour = radians(280.46061837 + 360.98564736629 * days + longitude) - ascension
    north = radians(latitude)
    height = sin(north) * sin(declination) + cos(north) * cos(declination) * cos(hour)
    return degrees(acos(max(-1.0, min(1.0, height))))
