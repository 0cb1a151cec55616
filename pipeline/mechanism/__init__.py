"""Moment tensors from polarities, amplitudes and waveforms. The names in `__all__` are the public API.

May import: earth, learned, learned_sources, network, signal.
"""

from ...stations.errors import FocaldError, InputError
from ..earth.wavefield.integration import greens_functions
from ..earth.wavefield.layers import Layers
from .fit import Fit, ratio_mard
from .inversion import double_couples, invert, stability
from .paths.relative import invert_relative
from .readings import Reading, radiation
from .readings_file import read_readings
from .reduction import RayPath, fit_scalar_moment
from .result import DoubleCouple, Mechanism, NoMechanismError
from .sets.compatible import Compatible, compatible_double_couples
from .sets.objectives import Objective, objective
from .sets.solution_set import SolutionSet, SolutionSetError
from .source_models import TensileShear, tensile_shear
from .tensor import (
    Axis,
    Plane,
    angle_deg,
    epsilon_k,
    from_plane,
    hudson_uv,
    kagan_deg,
    lune_deg,
    nodal_planes,
    principal_axes,
    scalar_moment,
    shares,
)
from .waveforms.history import SourceHistory
from .waveforms.toolkit import SourceSearch, WaveformSolution, invert_history, invert_waveforms, search_source

__all__ = [
    "Axis",
    "Compatible",
    "DoubleCouple",
    "Fit",
    "FocaldError",
    "InputError",
    "Layers",
    "Mechanism",
    "NoMechanismError",
    "Objective",
    "Plane",
    "RayPath",
    "Reading",
    "SolutionSet",
    "SolutionSetError",
    "SourceHistory",
    "SourceSearch",
    "TensileShear",
    "WaveformSolution",
    "angle_deg",
    "compatible_double_couples",
    "double_couples",
    "epsilon_k",
    "fit_scalar_moment",
    "from_plane",
    "greens_functions",
    "hudson_uv",
    "invert",
    "invert_history",
    "invert_relative",
    "invert_waveforms",
    "kagan_deg",
    "lune_deg",
    "nodal_planes",
    "objective",
    "principal_axes",
    "radiation",
    "ratio_mard",
    "read_readings",
    "scalar_moment",
    "search_source",
    "shares",
    "stability",
    "tensile_shear",
]
