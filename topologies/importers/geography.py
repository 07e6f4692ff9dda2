"""The delay of a link, from where its ends are on the Earth."""

import math
from typing import NamedTuple

EARTH_RADIUS_KM = 6371
KM_PER_SECOND = 200_000  # light in fibre
DELAY_DECIMALS = 5  # of a second, so delays are rounded to 10 µs


class Place(NamedTuple):
    """A point on the Earth, in degrees."""

    longitude: float
    latitude: float

    def is_in_range(self) -> bool:
        """Tell whether the two numbers can be a longitude and a latitude."""
        return abs(self.longitude) <= 180 and abs(self.latitude) <= 90


def fibre_delay(start: Place, end: Place) -> float:
    """Return the seconds that light takes in a fibre along the great circle, by the haversine formula."""
    start_latitude = math.radians(start.latitude)
    end_latitude = math.radians(end.latitude)
    latitude_change = end_latitude - start_latitude
    longitude_change = math.radians(end.longitude) - math.radians(start.longitude)

    north_south = math.sin(latitude_change / 2) ** 2
    cosines = math.cos(start_latitude) * math.cos(end_latitude)
    east_west = cosines * math.sin(longitude_change / 2) ** 2
    haversine = north_south + east_west

    half_angle = math.asin(min(1, haversine**0.5))
    distance_km = 2 * EARTH_RADIUS_KM * half_angle
    return round(distance_km / KM_PER_SECOND, DELAY_DECIMALS)
