"""Directions on the sphere, and maps of a region of it for methods that need a plane."""

from dataclasses import dataclass, replace

import numpy as np

from geokrig.arrays import Floats
from geokrig.geometry.sites import EARTH_RADIUS, Sites, to_lon_lat


def local_frames(lon_lat: Floats) -> Floats:
    """The unit vectors east, north and up at each place: 3 directions × 3 axes × places."""
    lon, lat = np.radians(lon_lat.T)
    east = -np.sin(lon), np.cos(lon), np.zeros_like(lon)
    north = -np.sin(lat) * np.cos(lon), -np.sin(lat) * np.sin(lon), np.cos(lat)
    up = np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)
    return np.array([east, north, up])


def frame_above(point: Floats) -> Floats:
    """The rows east, north and up, where the surface lies above a Cartesian point."""
    return local_frames(to_lon_lat(point[None]))[..., 0]


@dataclass(frozen=True, eq=False)
class Equidistant:
    """The azimuthal equidistant map, in km: distances and bearings from its centre are true."""

    frame: Floats  # east, north and up at the centre

    @classmethod
    def around(cls, sites: Sites) -> "Equidistant":
        """Centred on the sites' mean."""
        return cls(frame_above(sites.points.mean(axis=0)))

    def coords(self, sites: Sites) -> Floats:
        """The sites on the map."""
        east, north, up = np.einsum("ac,nc->an", self.frame, sites.points)
        arc, bearing = EARTH_RADIUS * np.arctan2(np.hypot(east, north), up), np.arctan2(north, east)
        return np.column_stack([arc * np.cos(bearing), arc * np.sin(bearing)])

    @staticmethod
    def reach(coords: Floats) -> float:
        """The angle in radians from the centre to the farthest of these places on the map."""
        return float(np.linalg.norm(coords, axis=1).max() / EARTH_RADIUS)


@dataclass(frozen=True, eq=False)
class Stereographic:
    """A conformal map, in km. A chord is stretched by the geometric mean of the scales at its ends,
    and `scale` makes the map as much too small at its centre as it is too large at its rim."""

    frame: Floats  # east, north and up at the centre
    scale: float = 1.0

    @classmethod
    def around(cls, sites: Sites) -> "Stereographic":
        """Centred on the box around the sites."""
        centre = (sites.points.min(axis=0) + sites.points.max(axis=0)) / 2
        tangent = cls(frame_above(centre))
        scales = tangent.scales(sites)
        return replace(tangent, scale=float(1 / np.sqrt(scales.min() * scales.max())))

    def scales(self, sites: Sites) -> Floats:
        """A short length on the map over the true one, at each site."""
        up = np.einsum("nc,c->n", sites.points, self.frame[2]) / EARTH_RADIUS
        return 2 * self.scale / np.maximum(1 + up, 1e-12)

    def forward(self, sites: Sites) -> Sites:
        """The same rows on the map."""
        across = np.einsum("nc,ac->na", sites.points, self.frame[:2])
        return replace(sites, coords=across * self.scales(sites)[:, None], geometry="plane")

    def backward(self, coords: Floats) -> Sites:
        """The sites at these places of the map."""
        across = coords / (2 * EARTH_RADIUS * self.scale)
        local = np.column_stack([2 * across, 1 - (across**2).sum(axis=1)])
        return Sites(to_lon_lat(np.einsum("na,ac->nc", local, self.frame)), "sphere")
