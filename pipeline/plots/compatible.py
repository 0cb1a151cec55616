"""Pearce's (1977) map of the compatible double couples."""

import numpy as np
from matplotlib.figure import Figure

from ..mechanism.sets.compatible import Compatible
from .sphere import INK

_POINTER = 0.48  # of a cell, so that neighbours do not touch


def compatible_figure(compatible: Compatible, title: str) -> Figure:
    figure = Figure(figsize=(14, 5), layout="constrained")
    axes = figure.subplots()
    if compatible.planes:
        strike, dip, rake = np.array([(plane.strike, plane.dip, plane.rake) for plane in compatible.planes]).T
        length_deg, gaps = _POINTER * compatible.step_deg, np.full(len(dip), np.nan)
        tips = rake + length_deg * np.sin(np.radians(strike)), dip - length_deg * np.cos(np.radians(strike))
        x, y = (np.column_stack([root, tip, gaps]).ravel() for root, tip in zip((rake, dip), tips, strict=True))
        axes.plot(x, y, color=INK, linewidth=0.7)
    axes.set(xlim=(-180, 180), ylim=(90, 0), xticks=range(-180, 181, 45), yticks=range(0, 91, 15), aspect="equal")
    axes.set(xlabel="rake (degrees). Each line points along a strike, with north up.", ylabel="dip (degrees)")
    axes.set_title(f"{title}: {compatible.share:.2%} of all double couples are compatible", parse_math=False)
    return figure
