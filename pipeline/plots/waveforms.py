"""One page for a waveform inversion."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...stations.units import Floats
from ..centroid.search import Centroid
from ..mechanism.result import Mechanism
from ..mechanism.tensor import UNIT_TENSORS, epsilon_k
from ..mechanism.waveforms.history import SourceHistory
from ..signal.correlation import resampled
from .source_type import draw_source_type
from .sphere import ACCENT, INK, SHADE, draw_beachball, draw_polarities

_COLUMNS = {"P": (0, ["P: Z", "P: R"]), "ZR": (2, ["Z", "R"]), "T": (4, ["T"])}  # the first, and their titles
_FINER = 4  # points drawn for each sample, which are only four to a cycle


def _smooth(samples: Floats) -> Floats:
    return np.asarray(resampled(np.pad(samples, 2, "edge"), 2 + np.arange(_FINER * (len(samples) - 1)) / _FINER))


def _draw_fits(axes: Axes, centroid: Centroid, mechanism: Mechanism) -> None:
    observed, solved = centroid.observed, centroid.trials.best.restricted(mechanism.tensor)
    recorded, predicted = solved.aligned(solved.rows.samples), solved.predicted
    ranks = np.argsort(np.argsort(observed.distances_km))
    titles, width = {}, 1.1 * _FINER * recorded.shape[-1]
    for row, cut in enumerate(observed.cuts):
        (first, names), y = _COLUMNS[cut.kind], -ranks[solved.rows.stations[row]]
        scale = 2.2 * max(np.abs(recorded[row]).max(), np.abs(predicted[row]).max())
        colour, note = INK, f"{solved.shifts_s[row]:+.2g} s, gain {solved.gains[row]:.1f}"
        if solved.weights[row] == 0:
            colour, note = "#8494a7", "set aside"
        axes.text(first, y + 0.3, note, fontsize=6.5, color="#55657a")
        for side, name in enumerate(names):
            titles[first + side + 0.45] = name
            for traces, line in ((recorded, colour), (predicted, ACCENT)) if cut.taper[side].any() else ():
                trace = _smooth(traces[row, side, : cut.taper.shape[1]])
                axes.plot(first + side + np.arange(len(trace)) / width, y + trace / scale, color=line, linewidth=0.9)
    places = zip(observed.stations, observed.distances_km, observed.azimuths_deg, strict=True)
    labels = [f"{observed.bank.network.sites[at].code}\n{km:.1f} km, {deg:.0f}°" for at, km, deg in places]
    axes.set_yticks(-ranks, labels, fontsize=7, parse_math=False)
    axes.set_xticks(list(titles), list(titles.values()))
    axes.tick_params(length=0, labeltop=True, labelbottom=False)
    axes.spines[:].set_visible(False)
    axes.set_ylim(-len(ranks) + 0.4, 0.6)
    length_s = observed.step_s * width / _FINER
    axes.set_xlabel(f"Dark: observed. Red: computed. A column is {length_s:.3g} s. Each window has its own scale.")


def _draw_depths(axes: Axes, centroid: Centroid) -> None:
    reductions = [solved.variance_reduction for solved in centroid.trials.solutions]
    axes.plot(centroid.depths_km, reductions, "o-", color=INK, markersize=3)
    axes.plot(centroid.depth_km, reductions[centroid.trials.chosen], "*", color=ACCENT, markersize=13)
    axes.axvline(centroid.observed.hypocentre.xyz_km[2], color=SHADE, label="hypocentre")
    for depth_km, reduction, solved in zip(centroid.depths_km, reductions, centroid.trials.solutions, strict=True):
        k = float(epsilon_k(solved.unknowns @ UNIT_TENSORS)[1])
        axes.annotate(f"{k:+.1f}", (depth_km, reduction), (0, 6), textcoords="offset points", ha="center", fontsize=6.5)
    axes.set(xlabel="depth (km); each trial's k is above it", ylabel="variance reduction")
    axes.margins(y=0.15)
    axes.legend(frameon=False, fontsize=8)


def _draw_history(axes: Axes, history: SourceHistory) -> None:
    shares, errors = history.time_function, history.time_function_errors
    axes.fill_between(history.times_s, (shares - errors).clip(0), shares + errors, color=SHADE)
    axes.plot(history.times_s, shares, color=INK)
    verdict = "one mechanism" if history.is_one_mechanism else "NOT one mechanism"
    axes.set(xlabel=f"s after the origin: {verdict}", ylabel="share of the moment")


def waveforms_figure(centroid: Centroid, mechanism: Mechanism, title: str, upper: bool = False) -> Figure:
    figure = Figure(figsize=(14, max(10, 0.5 * len(centroid.observed.stations))), layout="constrained")
    figure.suptitle(title, parse_math=False)
    left, right = figure.subfigures(1, 2, width_ratios=(2.4, 1), squeeze=False).flat
    _draw_fits(left.subplots(), centroid, mechanism)
    panels = right.subplot_mosaic("bl;dd;tt")
    draw_beachball(panels["b"], mechanism.tensor, "P", upper)
    draw_polarities(panels["b"], mechanism.tensor, mechanism.readings, "P", upper)
    draw_source_type(panels["l"], "lune", mechanism.tensor, mechanism.samples)
    _draw_depths(panels["d"], centroid)
    _draw_history(panels["t"], centroid.history)
    return figure
