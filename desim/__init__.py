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

__all__ = [
    "ArrivalsResult",
    "Comparison",
    "ConvergenceWarning",
    "CoverageResult",
    "Environment",
    "Estimate",
    "FitResult",
    "Model",
    "ModelError",
    "Network",
    "Optimum",
    "Result",
    "Selection",
    "Station",
    "StatisticalWarning",
    "Store",
    "SurfaceResult",
    "SweepResult",
    "Trace",
    "VaryingArrivals",
    "analyze",
    "compare",
    "coverage",
    "distributions",
    "fit",
    "fit_arrivals",
    "model",
    "models",
    "mser5",
    "observe",
    "optimize",
    "replicate",
    "response_surface",
    "select_best",
    "simpy",
    "steady_state",
    "sweep",
    "trace",
    "welch_average",
]

if TYPE_CHECKING:
    from desim import distributions, models, simpy
    from desim._errors import ConvergenceWarning, ModelError, StatisticalWarning
    from desim._estimate import Estimate
    from desim.estimators.transient import mser5, welch_average
    from desim.execution.store.reader import Store
    from desim.modeling.environment import Environment
    from desim.modeling.model import Model, model
    from desim.network.network import Network
    from desim.network.station import Station
    from desim.network.varying import VaryingArrivals
    from desim.studies.analyze.study import analyze
    from desim.studies.compare.result import Comparison
    from desim.studies.compare.study import compare
    from desim.studies.core.wording.result import Result
    from desim.studies.coverage.result import CoverageResult
    from desim.studies.coverage.study import coverage
    from desim.studies.fit.arrivals import fit_arrivals
    from desim.studies.fit.arrivals_result import ArrivalsResult
    from desim.studies.fit.result import FitResult
    from desim.studies.fit.study import fit
    from desim.studies.observe import observe
    from desim.studies.optimize.result import Optimum
    from desim.studies.optimize.study import optimize
    from desim.studies.replicate import replicate
    from desim.studies.response_surface.result import SurfaceResult
    from desim.studies.response_surface.study import response_surface
    from desim.studies.select_best.result import Selection
    from desim.studies.select_best.study import select_best
    from desim.studies.steady_state import steady_state
    from desim.studies.sweep.result import SweepResult
    from desim.studies.sweep.study import sweep
    from desim.studies.trace.result import Trace
    from desim.studies.trace.study import trace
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
