"""A walk-in clinic as a queueing network. Copy it to describe a network of your own.

desim steady-state models/network_clinic.py:clinic --output response --relative 1%
desim replicate models/network_clinic.py:clinic --set closing=480 --output doctor.wait
"""

import math

import desim
from desim.distributions import exponential, lognormal, triangular


# An ordinary function that returns a Network. Its arguments are the model's parameters, which
# --set, sweep and response_surface can change.
def clinic(
    doctors: int = 4,
    patients_an_hour: float = 10.0,
    tested: float = 0.2,
    closing: float | None = None,
) -> desim.Network:
    """Patients register and see a doctor. Some go for a test, and then see a doctor again."""
    # With a closing time the door shuts then, and the day ends when the last patient has left.
    door = exponential(mean=60 / patients_an_hour)
    day = desim.VaryingArrivals(patients_an_hour / 60, end=closing)
    return desim.Network(
        {
            # There is room for six, the one at the desk included. A seventh is turned away.
            "desk": desim.Station(triangular(1, 2, 6), capacity=6, label="the desk"),
            # The doctors share one queue, first come, first served.
            "doctor": desim.Station(
                lognormal(mean=15, std=8), servers=doctors, label="the doctors"
            ),
            # With unlimited servers a station is a plain delay.
            "lab": desim.Station(triangular(20, 30, 60), servers=math.inf, label="the lab"),
        },
        # The time between arrivals, at each station that has a door to the street.
        arrivals={"desk": door if closing is None else day},
        # Where patients go next: one station, or several with their chances.
        routing={
            "desk": "doctor",
            "doctor": {"lab": tested, "exit": 1 - tested},
            "lab": "doctor",
        },
        # A name with no station covers the whole visit. Leave this out to get the usual outputs.
        report=["response", "wait", "doctor.wait", "doctor.utilization", "desk.loss"],
        name="clinic",
        time_unit="minutes",
    )


if __name__ == "__main__":
    print(desim.steady_state(clinic(), outputs=["response", "doctor.wait:p90"], relative=0.01))
