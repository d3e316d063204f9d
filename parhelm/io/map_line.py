"""The axis of a 2D line that is given in map coordinates."""

from dataclasses import dataclass

import numpy as np

from parhelm.core.arrays import RealArray

CROOKEDNESS = 0.01
"""Points make a line if none lies farther from it than this part of its length."""


@dataclass(frozen=True)
class MapLine:
    """x runs from the map position `origin` towards `azimuth`, in degrees clockwise from north."""

    origin: tuple[float, float]
    azimuth: float

    @property
    def direction(self) -> RealArray:
        return np.round([np.sin(np.radians(self.azimuth)), np.cos(np.radians(self.azimuth))], 15)

    def along(self, points: RealArray) -> RealArray:
        """Return the x of map `points` (n, 2)."""
        return (points - self.origin) @ self.direction

    def holds(self, points: RealArray) -> bool:
        """Return whether the `points` lie near enough to one line in this direction."""
        across = points @ (self.direction[::-1] * [1, -1])
        return bool(np.ptp(across) <= 2 * CROOKEDNESS * np.ptp(self.along(points)))

    def __str__(self) -> str:
        return f"-line_origin {self.origin[0]:.10g},{self.origin[1]:.10g} -line_azimuth {self.azimuth:.8g}"


EASTWARD = MapLine((0.0, 0.0), 90.0)


def fit_line(points: RealArray, azimuth: float | None = None) -> MapLine:
    """Return the line through `points`, from their western end, or southern if it runs north.

    Where y is constant, x stays as it is.
    """
    if azimuth is None and not np.ptp(points[:, 1]):
        return EASTWARD
    centre = points.mean(axis=0)
    if azimuth is None:
        east, north = np.linalg.eigh((points - centre).T @ (points - centre))[1][:, 1]
        azimuth = float((np.degrees(np.arctan2(east, north)) + 1e-9) % 180 - 1e-9)
    through = MapLine((centre[0], centre[1]), azimuth)
    first = centre + through.along(points).min() * through.direction
    return MapLine((float(first[0]), float(first[1])), azimuth)
