"""A precision for each output, and the output that makes a study long."""

import numpy as np
import pytest

import desim
from desim.cli.app import main
from desim.distributions import exponential

pytestmark = pytest.mark.filterwarnings("error::desim.StatisticalWarning")


def plant(seed, speed=1.0):
    output, scrap = np.random.default_rng(seed).normal([100 * speed, 1], [10, 2 * speed])
    return {"output": output, "scrap": scrap}


def text(result):
    return " ".join(str(result).split())


def test_the_costly_output_is_named_with_the_remedy():
    result = desim.replicate(plant, seed=1)
    assert "'scrap' makes this study about" in text(result)
    assert "outputs=['output']" in text(result)
    assert "makes this study" not in text(desim.replicate(plant, relative=0.5, seed=1))


def test_the_queue_of_a_station_that_is_nearly_always_free_is_named():
    desk = desim.Station(exponential(mean=0.5), servers=4)
    doctor = desim.Station(exponential(mean=1), servers=2)
    clinic = desim.Network({"desk": desk, "doctor": doctor}, arrivals=exponential(mean=1))
    (remark,) = desim.steady_state(clinic, relative=0.15, seed=1).to_dict()["remarks"]
    assert set(remark.partition(" make ")[0].split(" and ")) == {"'desk.wait'", "'desk.queue'"}


def test_the_progress_display_names_it(capsys, monkeypatch):
    monkeypatch.setattr("desim.reporting.displays._LOG_SECONDS", 0.001)
    desim.replicate(plant, seed=1, progress=True)
    assert "'scrap' makes this study about" in capsys.readouterr().err


def test_each_output_meets_its_own_precision():
    result = desim.replicate(plant, relative={"output": 0.01}, absolute={"scrap": 0.5}, seed=1)
    assert 0.8 < result["output"].half_width <= 0.01 * result["output"].value
    assert 0.05 < result["scrap"].half_width <= 0.5


def test_an_output_that_is_not_listed_takes_the_default():
    result = desim.replicate(plant, absolute={"output": 5}, seed=1)
    assert 0.04 < result["scrap"].half_width / result["scrap"].value <= 0.05


def test_other_studies_take_a_precision_for_each_output():
    absolute = {"output": 1, "scrap": 0.5}
    for result in [
        desim.sweep(plant, {"speed": [1, 2]}, absolute=absolute, seed=1),
        desim.compare(plant, {"output": 90, "scrap": 0}, absolute=absolute, seed=1),
    ]:
        for label, estimate in result.items():
            assert estimate.half_width <= absolute[label.partition("[")[0]]
            assert estimate.n < 1000
    queue = desim.models.mm1(0.5)
    result = desim.steady_state(queue, relative=0.3, absolute={"wait": 1e-9}, seed=1)
    assert result.converged


@pytest.mark.parametrize(
    ("options", "message"),
    [({"absolute": {"scarp": 1}}, "'scrap'"), ({"relative": {"scrap": 5}}, r"relative\['scrap'\]")],
)
def test_a_wrong_entry_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        desim.replicate(plant, **options)


def test_the_command_line_takes_a_precision_for_each_output(capsys):
    command = "replicate mm1 --set customers=20 --seed 1 --output wait --output queue"
    assert main([*command.split(), "--relative", "wait=20%", "--absolute", "queue=0.1"]) == 0
    options = {"relative": {"wait": 0.2}, "absolute": {"queue": 0.1}, "seed": 1}
    result = desim.replicate(desim.models.mm1(customers=20), outputs=["wait", "queue"], **options)
    assert capsys.readouterr().out.strip() == str(result)
    assert main([*command.split(), "--relative", "wait=20%", "--relative", "5%"]) == 2
