"""Discrete-event simulation that runs until the answer is as precise as you asked.

The names in ``__all__`` are the public interface. Every other module is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from desim._version import __version__ as __version__

# Names load on first use, so that `desim --help` does not wait for SciPy or Numba.
_HOMES = {
    "ArrivalsResult": "studies.fit.arrivals_result",
    "Comparison": "studies.compare.result",
    "ConvergenceWarning": "_errors",
    "CoverageResult": "studies.coverage.result",
    "Environment": "modeling.environment",
    "Estimate": "_estimate",
    "FitResult": "studies.fit.result",
    "Model": "modeling.model",
    "ModelError": "_errors",
    "Network": "network.network",
    "Result": "studies.core.wording.result",
    "Optimum": "studies.optimize.result",
    "Selection": "studies.select_best.result",
    "Station": "network.station",
    "StatisticalWarning": "_errors",
    "Store": "execution.store.reader",
    "SurfaceResult": "studies.response_surface.result",
    "SweepResult": "studies.sweep.result",
    "Trace": "studies.trace.result",
    "VaryingArrivals": "network.varying",
    "analyze": "studies.analyze.study",
    "compare": "studies.compare.study",
    "coverage": "studies.coverage.study",
    "fit": "studies.fit.study",
    "fit_arrivals": "studies.fit.arrivals",
    "mser5": "estimators.transient",
    "model": "modeling.model",
    "observe": "studies.observe",
    "replicate": "studies.replicate",
    "response_surface": "studies.response_surface.study",
    "optimize": "studies.optimize.study",
    "select_best": "studies.select_best.study",
    "steady_state": "studies.steady_state",
    "sweep": "studies.sweep.study",
    "trace": "studies.trace.study",
    "welch_average": "estimators.transient",
}
_SUBMODULES = ("distributions", "models", "simpy")
__all__ = sorted([*_HOMES, *_SUBMODULES])

if TYPE_CHECKING:
    from desim import distributions as distributions
    from desim import models as models
    from desim import simpy as simpy
    from desim._errors import ConvergenceWarning as ConvergenceWarning
    from desim._errors import ModelError as ModelError
    from desim._errors import StatisticalWarning as StatisticalWarning
    from desim._estimate import Estimate as Estimate
    from desim.estimators.transient import mser5 as mser5
    from desim.estimators.transient import welch_average as welch_average
    from desim.execution.store.reader import Store as Store
    from desim.modeling.environment import Environment as Environment
    from desim.modeling.model import Model as Model
    from desim.modeling.model import model as model
    from desim.network.network import Network as Network
    from desim.network.station import Station as Station
    from desim.network.varying import VaryingArrivals as VaryingArrivals
    from desim.studies.analyze.study import analyze as analyze
    from desim.studies.compare.result import Comparison as Comparison
    from desim.studies.compare.study import compare as compare
    from desim.studies.core.wording.result import Result as Result
    from desim.studies.coverage.result import CoverageResult as CoverageResult
    from desim.studies.coverage.study import coverage as coverage
    from desim.studies.fit.arrivals import fit_arrivals as fit_arrivals
    from desim.studies.fit.arrivals_result import ArrivalsResult as ArrivalsResult
    from desim.studies.fit.result import FitResult as FitResult
    from desim.studies.fit.study import fit as fit
    from desim.studies.observe import observe as observe
    from desim.studies.optimize.result import Optimum as Optimum
    from desim.studies.optimize.study import optimize as optimize
    from desim.studies.replicate import replicate as replicate
    from desim.studies.response_surface.result import SurfaceResult as SurfaceResult
    from desim.studies.response_surface.study import response_surface as response_surface
    from desim.studies.select_best.result import Selection as Selection
    from desim.studies.select_best.study import select_best as select_best
    from desim.studies.steady_state import steady_state as steady_state
    from desim.studies.sweep.result import SweepResult as SweepResult
    from desim.studies.sweep.study import sweep as sweep
    from desim.studies.trace.result import Trace as Trace
    from desim.studies.trace.study import trace as trace
else:

    def __getattr__(name: str) -> Any:
        if name in _SUBMODULES:
            return import_module(f"desim.{name}")
        if name not in _HOMES:
            raise AttributeError(f"module 'desim' has no attribute {name!r}")
        value = globals()[name] = getattr(import_module(f"desim.{_HOMES[name]}"), name)
        return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
