"""A picture of a chromatogram with its peaks."""

import io
import math

from matplotlib.colors import AsinhNorm
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator

from .chromatogram import Chromatogram
from .overview import colour_range, overview
from .peaks import analytes


def chromatogram_png(chromatogram: Chromatogram, title: str) -> bytes:
    timing, peaks, image = chromatogram.timing, analytes(chromatogram.peaks), overview(chromatogram)
    knee, top = colour_range(chromatogram, image)
    # A modulation is drawn centred on its start, which is what rt1 counts.
    left_s = timing.origin_s - timing.period_s / 2
    right_s = left_s + (chromatogram.modulations * timing.period_s or chromatogram.duration_s)
    extent = left_s / 60, right_s / 60, -timing.pixel_s / 2, timing.period_s - timing.pixel_s / 2

    figure = Figure(figsize=(15, 6.5), dpi=110)
    axes = figure.add_axes((0.045, 0.08, 0.875, 0.86))
    norm = AsinhNorm(linear_width=knee, vmin=-0.5 * knee, vmax=top)
    shown = axes.imshow(image.T, norm=norm, origin="lower", aspect="auto", extent=extent)
    size = 16 if len(peaks) < 1000 else 7
    axes.scatter(peaks["rt1_s"] / 60, peaks["rt2_s"], s=size, c="#e8112d", edgecolors="white", lw=0.4)
    axes.set(xlim=extent[:2], ylim=extent[2:], xlabel="First dimension (min)", ylabel="Second dimension (s)")
    axes.set_title(f"{title}: {len(peaks)} peaks, period {timing.period_s:.5g} s", parse_math=False)
    decades = [10.0**power for power in range(math.ceil(math.log10(knee)), math.floor(math.log10(top)) + 1)]
    bar = figure.colorbar(shown, figure.add_axes((0.93, 0.08, 0.012, 0.86)), label="Signal above baseline")
    bar.ax.yaxis.set(major_locator=FixedLocator([0.0, *decades]), major_formatter="{x:g}")
    bar.minorticks_off()
    png = io.BytesIO()
    figure.savefig(png, format="png", pil_kwargs={"compress_level": 2})
    return png.getvalue()
