"""Lee's reliability model, whose strongly skewed output tests a stopping rule."""

import math
from collections.abc import Callable, Collection

from desim import distributions
from desim._outputs import parse_output
from desim.modeling.randomness.distributions import Distribution, block_sampler
from desim.models.describing import canned
from desim.sources.base import Plan, Row, Run, Source

_NO_LONG_RUN = "reliability gives one lifetime in each replication. Use replicate."


@canned
def reliability(shape: float = 0.5, scale: float = 1.0) -> Source:
    """The lifetime of a system that needs component 1, and one of components 2 and 3.

    The system lasts min(G1, max(G2, G3)), where each component's life G is Weibull. It has no
    steady state.

    Parameters
    ----------
    shape : float
        The shape of each component's Weibull distribution.
    scale : float
        The scale of that distribution.

    Outputs
    -------
    Its one output is `lifetime`.

    Notes
    -----
    The model is from Lee, "Simulation output data analysis techniques". With the defaults, the
    lifetime is strongly skewed, and its mean is 7/9.

    Examples
    --------
    >>> import desim
    >>> round(desim.models.reliability().truth("lifetime"), 3)
    0.778
    """
    return _Reliability(distributions.weibull(shape, scale))


class _Reliability(Source):
    name = "reliability"

    def __init__(self, component: Distribution) -> None:
        self._component = component

    def prepare(self, plan: Plan) -> Callable[[int], Row]:
        for option in ("until", "warmup"):
            if getattr(plan, option):
                raise ValueError(f"reliability runs until its system fails. Leave {option} out.")

        def run(index: int) -> Row:
            first, *spares = block_sampler(self._component, plan, index, "components")(3).tolist()
            return {"lifetime": min(first, max(spares))}

        return run

    def start(self, plan: Plan, watch: Collection[str] | None, replication: int = 0) -> Run:
        raise ValueError(_NO_LONG_RUN)

    def check_steady_state(self) -> None:
        raise ValueError(_NO_LONG_RUN)

    def truth(self, output: str, plan: Plan | None = None) -> float | None:
        """If a component outlives t with probability s, the system does with 2s² - s³."""
        asked = parse_output(output)
        if asked.name != "lifetime":
            return None
        shape, scale = self._component.parameters.values()
        if asked.statistic == "quantile":
            from scipy.optimize import brentq

            alive = brentq(lambda s: 2 * s**2 - s**3 - (1 - asked.probability), 0, 1)
            return scale * (-math.log(alive)) ** (1 / shape)
        mean, square = (
            scale**k * math.gamma(1 + k / shape) * (2 * 2 ** (-k / shape) - 3 ** (-k / shape))
            for k in (1, 2)
        )
        return mean if asked.statistic == "mean" else math.sqrt(square - mean * mean)
