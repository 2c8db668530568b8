"""A picture of a chromatogram with its peaks."""

import io
import math
from functools import cache

import numpy as np
from matplotlib import colormaps
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.colors import AsinhNorm, to_rgb
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator
from PIL import Image

from .chromatogram import Chromatogram
from .overview import colour_range, overview
from .peaks import analytes

WIDTH, HEIGHT, DPI = 1650, 715, 110
PLOT_LEFT, PLOT_TOP, PLOT_WIDTH, PLOT_HEIGHT = 74, 43, 1444, 615
"""In pixels."""
LEVELS = 64
"""Of colour. Raising it makes the file larger, since most of the file is the noise."""
COLOURS = colormaps["viridis"].resampled(LEVELS)
PEAK_COLOUR = "#e8112d"


@cache
def _palette() -> Image.Image:
    """The signal's colours first, then the greys of the lettering and the tints of the peaks' dots."""
    signal = COLOURS(np.arange(LEVELS))[:, :3]
    greys = np.linspace((0, 0, 0), (1, 1, 1), 16)
    tints = np.linspace(to_rgb(PEAK_COLOUR), (1, 1, 1), 6)
    rims = [(1 - white) * signal[::8] + white for white in (0.25, 0.5, 0.75)]
    palette = Image.new("P", (1, 1))
    palette.putpalette(np.rint(255 * np.vstack([signal, greys, tints, *rims])).astype(np.uint8).tobytes())
    return palette


def _plot(image: np.ndarray, norm: AsinhNorm) -> Image.Image:
    """The signal at the plot's size. A pixel shows the maximum of those it covers, so no peak is lost."""
    shares = np.ma.filled(norm(np.nan_to_num(image)), 0)
    levels = np.clip(LEVELS * shares, 0, LEVELS - 1).astype(np.uint8)
    for axis, size in enumerate((PLOT_WIDTH, PLOT_HEIGHT)):
        levels = np.maximum.reduceat(levels, np.arange(size) * levels.shape[axis] // size, axis=axis)
    plot = Image.fromarray(np.ascontiguousarray(levels.T[::-1]))
    plot.putpalette(_palette().getpalette() or [])
    return plot


def _frame(chromatogram: Chromatogram, title: str, norm: AsinhNorm, knee: float, top: float) -> Image.Image:
    """The axes, the peaks and the colour bar, on a clear ground."""
    timing, peaks = chromatogram.timing, analytes(chromatogram.peaks)
    # A modulation is drawn centred on its start, which is what rt1 counts.
    left_s = timing.origin_s - timing.period_s / 2
    right_s = left_s + (chromatogram.modulations * timing.period_s or chromatogram.duration_s)
    extent = left_s / 60, right_s / 60, -timing.pixel_s / 2, timing.period_s - timing.pixel_s / 2

    figure = Figure(figsize=(WIDTH / DPI, HEIGHT / DPI), dpi=DPI, facecolor="none")
    bottom, height = 1 - (PLOT_TOP + PLOT_HEIGHT) / HEIGHT, PLOT_HEIGHT / HEIGHT
    axes = figure.add_axes((PLOT_LEFT / WIDTH, bottom, PLOT_WIDTH / WIDTH, height), facecolor="none")
    size = 16 if len(peaks) < 1000 else 7
    axes.scatter(peaks["rt1_s"] / 60, peaks["rt2_s"], s=size, c=PEAK_COLOUR, edgecolors="white", lw=0.4)
    axes.set(xlim=extent[:2], ylim=extent[2:], xlabel="First dimension (min)", ylabel="Second dimension (s)")
    # With its place given, a title costs no trial layout.
    axes.set_title(f"{title}: {len(peaks)} peaks, period {timing.period_s:.5g} s", y=1.0, parse_math=False)
    decades = [10.0**power for power in range(math.ceil(math.log10(knee)), math.floor(math.log10(top)) + 1)]
    bar_axes = figure.add_axes((0.93, bottom, 0.012, height))
    bar = figure.colorbar(ScalarMappable(norm, COLOURS), bar_axes, label="Signal above baseline")
    bar.ax.yaxis.set(major_locator=FixedLocator([0.0, *decades]), major_formatter="{x:g}")
    bar.minorticks_off()
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return Image.fromarray(np.asarray(canvas.buffer_rgba()))


def chromatogram_png(chromatogram: Chromatogram, title: str) -> bytes:
    image = overview(chromatogram)
    knee, top = colour_range(chromatogram, image)
    norm = AsinhNorm(linear_width=knee, vmin=-0.5 * knee, vmax=top)
    frame = _frame(chromatogram, title, norm, knee, top)
    picture = Image.new("RGB", frame.size, "white")
    picture.paste(_plot(image, norm), (PLOT_LEFT, PLOT_TOP))
    picture.paste(frame, mask=frame)
    png = io.BytesIO()
    picture.quantize(palette=_palette(), dither=Image.Dither.NONE).save(png, "png", compress_level=4)
    return png.getvalue()
