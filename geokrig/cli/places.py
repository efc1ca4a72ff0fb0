"""Where results are wanted, as a stream of chunks: the rows of --at, or the cells of a grid."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from geokrig.arrays import Bools, Floats, Ints
from geokrig.cli.inputs import crs_of, read_options
from geokrig.cli.layers import Layers
from geokrig.cli.options import DataOptions, PlaceOptions
from geokrig.engine import executor, threads
from geokrig.errors import DataError, UsageError
from geokrig.geometry.grid import Grid, bounds_of
from geokrig.geometry.sites import Geometry
from geokrig.io.buffers import to_arrow
from geokrig.io.names import fold
from geokrig.io.table import Table, read_table
from geokrig.io.targets import targets_from
from geokrig.model.observations import Columns, Observations, Targets
from geokrig.workflows.places import Locator

logger = logging.getLogger(__name__)

CHUNK = 1 << 16


class Chunk(NamedTuple):
    """A run of rows of the result."""

    rows: slice
    targets: Targets
    wanted: Bools  # False where a mask or --max-distance blanks the row
    carried: dict[str, Any]  # the columns that come before the results in a table


@dataclass(eq=False, kw_only=True)
class Places(ABC):
    """Places, repeated for each of the `layers` where there are any."""

    columns: Columns
    geometry: Geometry
    crs: str | None = None
    layers: Layers | None = None
    covariates: dict[str, Callable[[Floats], Any]] = field(default_factory=dict)
    filters: list[Callable[[Floats], Bools]] = field(default_factory=list)

    @abstractmethod
    def __len__(self) -> int:
        """The rows of the result."""

    @abstractmethod
    def take(self, rows: Ints) -> tuple[Targets, dict[str, Any]]:
        """The targets and the carried columns of some rows."""

    def chunk(self, rows: slice) -> Chunk:
        """Rows with their covariates from rasters, and with what blanks them."""
        targets, carried = self.take(np.arange(*rows.indices(len(self))))
        sampled = {name: sample(targets.coords) for name, sample in self.covariates.items()}
        wanted = np.ones(len(targets), dtype=bool)
        for keeps in self.filters:
            wanted[wanted] = keeps(targets.coords[wanted])
        return Chunk(
            rows, replace(targets, covariates={**targets.covariates, **sampled}), wanted, carried
        )

    def chunks(self) -> Iterator[Chunk]:
        """Every row, in order."""
        size = CHUNK * max(1, executor.current().workers)
        return map(self.chunk, threads.spans(len(self), size))

    def sample(self, most: int = CHUNK) -> Targets:
        """Wanted targets from all over, for checks before long work."""
        # An odd stride does not keep to a few columns of a grid with a round width.
        chunk = self.chunk(slice(None, None, (len(self) // max(most, 1)) | 1))
        return chunk.targets[chunk.wanted]


@dataclass(eq=False, kw_only=True)
class Cells(Places):
    """A grid's cells, north row first, layer after layer."""

    grid: Grid

    def __len__(self) -> int:
        return len(self.grid) * (len(self.layers) if self.layers else 1)

    def take(self, rows: Ints) -> tuple[Targets, dict[str, Any]]:
        layer, cells = np.divmod(rows, len(self.grid))
        targets = Targets(self.grid.centres(cells))
        carried: dict[str, Any] = dict(zip(self.columns.coords, targets.coords.T, strict=True))
        if self.layers:
            targets = self.layers.fill(targets, layer)
            carried[self.layers.name] = self.layers.column(targets)
        return targets, carried


@dataclass(eq=False, kw_only=True)
class Rows(Places):
    """A table's rows in their order; one that names no layer repeats for each."""

    targets: Targets
    carried: dict[str, Any]

    def __post_init__(self) -> None:
        self._repeats = self.layers is not None and self.layers.lacking(self.targets).any()
        counts = np.ones(len(self.targets), dtype=np.intp)
        if self.layers:
            counts[self.layers.lacking(self.targets)] = len(self.layers)
        self._starts = np.concatenate([[0], np.cumsum(counts)])

    def __len__(self) -> int:
        return int(self._starts[-1])

    def take(self, rows: Ints) -> tuple[Targets, dict[str, Any]]:
        source = np.searchsorted(self._starts, rows, side="right") - 1
        targets, indices = self.targets[source], to_arrow(source)
        carried = {name: column.take(indices) for name, column in self.carried.items()}
        if self.layers and self._repeats:
            targets = self.layers.fill(targets, rows - self._starts[source])
            spelled = (name for name in carried if fold(name) == fold(self.layers.name))
            carried[next(spelled, self.layers.name)] = self.layers.column(targets)
        return targets, carried


def input_files(where: PlaceOptions) -> list[str | None]:
    """The files that the options name, once it is clear that they go together."""
    grid_options = {"--bounds": where.bounds, "--res": where.res, "--size": where.size}
    given = [flag for flag, value in grid_options.items() if value is not None]
    if where.at is not None and (given or where.like):
        raise UsageError(f"--at and {(given or ['--like'])[0]} both say where. Give one of them.")
    if where.like and given:
        raise UsageError(f"--like brings its own grid. Leave out {given[0]}.")
    if where.res is not None and where.size is not None:
        raise UsageError("--res and --size both set the cells. Give one of them.")
    return [where.at, where.like, where.mask, *_raster_files(where.rasters).values()]


def places_from(
    where: PlaceOptions,
    reading: DataOptions,
    columns: Columns,
    geometry: Geometry,
    data: Observations | None = None,
    layers: Layers | None = None,
) -> Places:
    """The places that the options describe, for data with these columns."""
    if where.at is not None:
        table = read_table(where.at, read_options(reading, is_data=False))
        return refine(
            rows_from(table, where, reading, columns, geometry, data, layers), where, data
        )
    grid, crs = _grid(where, columns, geometry, data, crs_of(reading, geometry))
    logger.info("The grid has %d × %d cells of %.6g × %.6g.", grid.nx, grid.ny, grid.dx, grid.dy)
    cells = Cells(grid=grid, columns=columns, geometry=geometry, crs=crs, layers=layers)
    if geometry == "sphere":  # widening to whole cells may pass the pole
        cells.filters.append(lambda coords: np.abs(coords[:, 1]) <= 90)
    return refine(cells, where, data)


def rows_from(
    table: Table,
    where: PlaceOptions,
    reading: DataOptions,
    columns: Columns,
    geometry: Geometry,
    data: Observations | None = None,
    layers: Layers | None = None,
) -> Rows:
    """The rows of --at, which need no column for a covariate that a raster gives."""
    rasters = _rasters(where, columns)
    tabled = replace(columns, covariates=tuple(c for c in columns.covariates if c not in rasters))
    targets, carried = targets_from(table, tabled, geometry, data=data), table.carried()
    return Rows(
        targets=targets,
        carried=dict(zip(carried.column_names, carried.columns, strict=True)),
        columns=columns,
        geometry=geometry,
        crs=crs_of(reading, geometry),
        layers=layers,
    )


def refine(places: Places, where: PlaceOptions, data: Observations | None) -> Places:
    """Add what --raster, --mask and --max-distance say."""
    crs, rasters = places.crs, _rasters(where, places.columns)
    for name, path in rasters.items():
        is_class = data is not None and data.covariates[name].dtype.kind != "f"
        places.covariates[name] = _sampler(name, path, crs, is_class)
    if where.mask is not None:
        from geokrig.io.masks import Mask

        mask = Mask(where.mask, crs)
        places.filters.append(lambda coords: mask.contains(coords[:, :2]))
    if (reach := where.max_distance) is not None:
        if data is None:
            raise UsageError("--max-distance is measured from data. Give some, or leave it out.")
        locator = Locator(data)
        places.filters.append(lambda coords: locator.distances(coords) <= reach)
    return places


def _grid(
    where: PlaceOptions,
    columns: Columns,
    geometry: Geometry,
    data: Observations | None,
    crs: str | None,
) -> tuple[Grid, str | None]:
    if len(columns.coords) != 2:
        raise UsageError(
            f"A grid has two coordinates, and the data have {len(columns.coords)}. "
            "List the places in a file and give it to --at."
        )
    if where.like is not None:
        return _grid_like(where.like, geometry, crs)
    if where.bounds is not None:
        west, south, east, north = where.bounds
        if geometry == "sphere" and max(abs(south), abs(north)) > 90:
            raise UsageError(
                f"--bounds has the latitudes {south:g} and {north:g}, beyond the poles. "
                "The order is west, south, east, north."
            )
        east += 360 if geometry == "sphere" and east < west else 0  # across the date line
    elif data is not None:
        west, south, east, north = bounds_of(data.sites)
        if west == east or south == north:
            raise DataError(
                f"The sites of {data.source} span no area, so there is no default extent. "
                "Give one with --bounds, or list places with --at."
            )
    else:
        raise UsageError("Say where, with --bounds, --like or --at.")
    return Grid.over((west, south, east, north), where.res, where.size), crs


def _grid_like(path: str, geometry: Geometry, crs: str | None) -> tuple[Grid, str | None]:
    from geokrig.io.gis import parse_crs
    from geokrig.io.read_raster import grid_like

    grid, theirs = grid_like(path)
    if crs and theirs:
        first, second = parse_crs(crs), parse_crs(theirs)
        in_degrees = geometry == "sphere" and second.is_geographic
        if not (in_degrees or first.equals(second, ignore_axis_order=True)):
            raise DataError(
                f"{path} is in {second.name}, but the data are in {first.name}. Reproject it with "
                "gdalwarp -t_srs, or give --bounds and --res."
            )
    return grid, theirs or crs


def _raster_files(texts: Sequence[str]) -> dict[str, str]:
    pairs = [text.partition("=") for text in texts]
    if wrong := ["".join(pair) for pair in pairs if not all(pair)]:
        raise UsageError(f"--raster cannot read '{wrong[0]}'. Write NAME=FILE.")
    return {name: path for name, _, path in pairs}


def _rasters(where: PlaceOptions, columns: Columns) -> dict[str, str]:
    return {_covariate(name, columns): path for name, path in _raster_files(where.rasters).items()}


def _covariate(name: str, columns: Columns) -> str:
    for covariate in columns.covariates:
        if fold(covariate) == fold(name):
            return covariate
    raise UsageError(f"--raster names {name}, which is no covariate. Add it to --covariates.")


def _sampler(name: str, path: str, crs: str | None, is_class: bool) -> Callable[[Floats], Any]:
    from geokrig.io.read_raster import RasterSampler

    if is_class:
        raise UsageError(
            f"{name} holds text classes, and a raster holds numbers. "
            "Give each class a raster and a column of 0 and 1, or list places with --at."
        )
    sampler = RasterSampler(path, crs, name=name)
    return lambda coords: sampler.at(coords[:, :2])
