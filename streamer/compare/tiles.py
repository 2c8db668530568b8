"""Summing the aligned signal in tiles, on four grids that are half a tile apart."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.special import ndtr

from ..align.warp import warped_rows
from ..chromatogram import Chromatogram
from ..peaks import FWHM_PER_SIGMA
from .samples import Sample, largest
from .table import Table, ion_volumes, twins

CELL_WIDTHS = (1.2, 1.4)
"""A cell is a quarter of a tile, so a tile holds a typical peak to its base."""
IONS_TESTED = 6
LEAST_FOUND = 0.9
REPEATABILITY = 0.02
MISPLACEMENT_CELLS = 0.05


@dataclass(frozen=True)
class Grid:
    """Cells on the reference's axes. Tile (i, j) is the cells from (i, j) to (i + 1, j + 1)."""

    corner_s: np.ndarray
    cell_s: np.ndarray
    shape: tuple[int, int]
    modulations: int
    """In one cell."""

    @classmethod
    def over(cls, table: Table, reference: Chromatogram) -> "Grid":
        timing = reference.timing
        size_s = np.median(table.widths_s, axis=0) * CELL_WIDTHS
        modulations = max(round(size_s[0] / timing.period_s), 1)
        columns = int(np.clip(timing.period_s / size_s[1], 2, timing.points // 2))
        corner_s = np.array([timing.origin_s - timing.period_s / 2, -timing.pixel_s / 2])
        cell_s = np.array([modulations * timing.period_s, timing.period_s / columns])
        end_s = max(table.places_s[:, 0].max(), timing.time_s(reference.scans))
        return cls(corner_s, cell_s, (int((end_s - corner_s[0]) / cell_s[0]) + 2, columns), modulations)

    def shares(self, table: Table, cells: int) -> sparse.csr_array:
        """(tiles, compounds): how much of each compound lies in each tile of `cells` × `cells` cells."""
        centres = (table.places_s - self.corner_s) / self.cell_s
        sigmas = table.widths_s / FWHM_PER_SIGMA / self.cell_s
        steps = np.arange(-3, 4)
        rows, columns = (centres.astype(int)[:, each, None] + steps for each in (0, 1))

        def inside(starts: np.ndarray, centre: np.ndarray, sigma: np.ndarray) -> np.ndarray:
            return ndtr((starts + cells - centre) / sigma) - ndtr((starts - centre) / sigma)

        # Over the seam, a compound is a modulation earlier or later.
        turned = centres[:, :1] + (columns // self.shape[1]) / self.modulations
        along = inside(rows[:, :, None], turned[:, None], sigmas[:, 0, None, None])
        shares = along * inside(columns, centres[:, 1:], sigmas[:, 1:])[:, None]
        tiles = rows[:, :, None] * self.shape[1] + columns[:, None] % self.shape[1]
        kept = (shares > 1e-3) & (tiles >= 0) & (tiles < np.prod(self.shape))
        where = tiles[kept], np.nonzero(kept)[0]
        return sparse.csr_array((shares[kept], where), (np.prod(self.shape), len(centres)))

    def summed(self, sample: Sample, reference: Chromatogram) -> np.ndarray:
        """The run's aligned image in cells, with a last column that continues over the seam."""
        points, (rows, columns) = reference.timing.points, self.shape
        edges = np.round(np.linspace(0, points, columns + 1)[:-1]).astype(int)
        blocks = warped_rows(sample.chromatogram, sample.alignment, reference)
        strips = np.zeros((rows * self.modulations + 1, columns))
        strips[: reference.modulations] = np.vstack([np.add.reduceat(each, edges, axis=1) for each in blocks])
        strips = np.column_stack((strips[:-1], strips[1:, 0])) * reference.timing.pixel_s
        return strips.reshape(rows, self.modulations, -1).sum(axis=1)


@dataclass(frozen=True)
class Tiles:
    """The variables that the Fisher ratio tests: tiles of the total signal, and of single channels."""

    values: np.ndarray
    """(runs, variables)"""
    floors: np.ndarray
    """A variance for each, below which an agreement between runs is luck."""
    channels: np.ndarray
    """An index for each; -1 for the total signal."""
    shares: sparse.csr_array
    """(variables, compounds): what a unit of each compound adds to each."""
    cells: np.ndarray
    """(runs, rt1, rt2): the aligned images at half a tile's size, zero away from compounds."""
    size_s: np.ndarray
    twins: sparse.csr_array
    """(compounds, compounds): the pairs that may be parts of one."""


def _floors(values: np.ndarray) -> np.ndarray:
    noise = np.quantile(values.std(axis=0), 0.1)
    return noise**2 + (REPEATABILITY * values.mean(axis=0)) ** 2


def tiled(
    samples: Sequence[Sample],
    reference: Chromatogram,
    table: Table,
    volumes: np.ndarray,
    responses: np.ndarray,
    kept: np.ndarray,
) -> Tiles:
    """Only tiles that hold a `kept` compound count: solvent, bleed and bare noise are no findings."""
    grid = Grid.over(table, reference)
    in_cells, in_tiles = grid.shares(table, 1), grid.shares(table, 2)
    holding = in_tiles[:, kept] > 0.3
    used = np.flatnonzero(holding.sum(axis=1))
    modelled = (in_cells @ volumes.T).T.reshape(-1, *grid.shape)
    if reference.modulations and all(sample.chromatogram.modulations for sample in samples):
        cells = np.array([grid.summed(sample, reference) for sample in samples]) / responses[:, None, None]
        middles_s = grid.corner_s + (np.arange(grid.shape[0])[:, None] * (1, 0) + (0.5, 1)) * grid.cell_s
        for image, sample in zip(cells, samples, strict=True):
            image[~sample.recorded(sample.from_reference(middles_s))] = np.nan
        cells[:, np.isnan(cells).all(axis=0)] = 0
        if np.isnan(cells).any():
            cells = np.where(np.isnan(cells), np.nanmedian(cells, axis=0), cells)
        pairs = cells[:, :, :-1] + cells[:, :, 1:]
        sums = (pairs + np.pad(pairs[:, 1:], ((0, 0), (0, 1), (0, 0)))).reshape(len(samples), -1)
        cells = cells[:, :, :-1]
    else:
        cells, sums = modelled, (in_tiles @ volumes.T).T
    # A tile that cuts through a large peak follows the slightest error of alignment.
    slopes = np.hypot(*np.gradient(sums.mean(axis=0).reshape(grid.shape))).ravel()
    values, shares = [sums[:, used]], [in_tiles[used]]
    floors = [_floors(sums[:, used]) + (MISPLACEMENT_CELLS * slopes[used]) ** 2]
    # A compound's own volume is the narrowest tile, and the only one that leaves out a large neighbour.
    own = np.flatnonzero(kept & ((table.rows >= 0).mean(axis=0) >= LEAST_FOUND))
    values.append(volumes[:, own])
    shares.append(sparse.eye_array(len(kept), format="csr")[own])
    floors.append(_floors(volumes)[own])
    channels = [np.full(len(used) + len(own), -1)]

    if table.spectra is not None:
        tile, ion = (holding.astype(float) @ largest(table.spectra[kept], IONS_TESTED)).nonzero()
        usual, by_ion = (
            largest(table.spectra, 4 * IONS_TESTED),
            np.zeros((len(samples), len(tile)), np.float32),
        )
        for run, sample in enumerate(samples):
            by_ion[run] = (in_tiles @ ion_volumes(table, run, sample, volumes[run], usual))[tile, ion]
        each = in_tiles[tile].tocoo()
        each.data = each.data * table.spectra[each.col, ion[each.row]]
        values.append(by_ion)
        floors.append(_floors(by_ion))
        channels.append(ion)
        shares.append(each.tocsr())
    near = ((in_cells[:, kept] > 0.01).sum(axis=1) > 0).reshape(grid.shape)
    return Tiles(
        np.hstack(values, dtype=np.float32),
        np.concatenate(floors),
        np.concatenate(channels),
        sparse.vstack(shares, "csr"),
        cells * near,
        2 * grid.cell_s,
        twins(table, reference.timing.period_s),
    )
