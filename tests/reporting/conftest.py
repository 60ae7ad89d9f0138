import numpy as np
import pytest

from desim import Estimate
from desim.reporting import document as shapes


def interval(value, half_width, n=100):
    return Estimate(
        value=value,
        low=value - half_width,
        high=value + half_width,
        confidence=0.95,
        method="t",
        n=n,
    )


def every_chart(name):
    """One chart of each kind, with `name` wherever a user's text can stand."""
    means = 9 + np.random.default_rng(1).normal(size=64)
    shares, edges = np.histogram(means, 12)
    x, y = np.linspace(0, 40, 21), np.linspace(40, 100, 31)
    looks = [interval(9 + (-0.5) ** k, 4 / 2 ** (k / 2), 1000 * 2**k) for k in range(8)]
    curve = [(1, interval(9, 1)), (2, interval(4, 0.5)), (3, interval(3, 0.4))]
    return [
        shapes.Narrowing(name, looks, 0.45, "observations"),
        shapes.Trace(name, np.arange(1.0, 65) * 2000, means, 9000, looks[-1], "observations"),
        shapes.Autocorrelation(name, means),
        shapes.Histogram(name, edges, shares / 64, looks[-1], "replications"),
        shapes.Forest(name, name, {name: interval(1, 0.5), "other": interval(-1, 2)}, 0, name),
        shapes.Curves(name, name, {name: curve, "_other": [(1, looks[0]), (3, looks[2])]}),
        shapes.Curves(name, name, {"": [(name, looks[0]), ("other", looks[2])]}),
        shapes.Contours(
            name,
            (name, "other"),
            x,
            y,
            120 + (x - 25) ** 2 / 40 + (y[:, None] - 65) ** 2 / 90,
            np.array([[0, 40], [40, 40], [0, 100], [40, 100], [20, 70]]),
            (25, 65),
        ),
        shapes.ByTime(name, 60, 480, 60 * np.arange(8), looks),
        shapes.Timeline(name, {"at work": (x, x % 3), "waiting": (x, x % 5)}, (0, 45)),
        shapes.CoverageChart({name: interval(0.94, 0.02)}, {name: 0.95}),
        shapes.FittedHistogram(name, edges, shares / 64, {"normal": shares / 64}),
        shapes.Quantiles(name, np.sort(means), {"normal": np.linspace(7, 11, 64)}),
        shapes.Rates(("time", name), np.arange(9.0), looks, {}),
    ]


@pytest.fixture(name="interval", scope="session")
def interval_fixture():
    return interval


@pytest.fixture(scope="session")
def document_about():
    def build(name):
        return shapes.Document(
            title=f"A study of {name}",
            answer=f"{name} is 9.02.",
            tables=[shapes.Table([name, "estimate"], [[name, "9.02"]], name)],
            story=[f"Ran {name}."],
            warnings=[f"Doubt {name}."],
            charts=every_chart(name),
            settings={name: name},
            call=f"desim.replicate({name!r})",
        )

    return build
