"""An emergency department: three priorities, arrivals that vary by hour, and a rota.

desim steady-state models/emergency_department.py --output urgent.below_30 --relative 2%
desim steady-state models/emergency_department.py --output doctors.queue --by-time 60
desim trace models/emergency_department.py --until 1440 --report day.html
"""

from simpy.events import ProcessGenerator

import desim

# Times are in minutes, from midnight.
HOUR, DAY = 60, 1440
# Patients an hour, from each hour on.
PATIENTS = {0: 3.0, 3: 2.0, 7: 4.0, 9: 7.0, 12: 8.0, 15: 7.0, 18: 7.5, 21: 5.0}
# For each class: its share of the patients, its priority (0 goes first), and its mean treatment.
CLASSES = {"critical": (0.05, 0, 50.0), "urgent": (0.35, 1, 30.0), "minor": (0.60, 2, 15.0)}


@desim.model(time_unit="minutes")
def department(env: desim.Environment, night: int = 2, day: int = 4, evening: int = 3) -> None:
    """Patients are triaged, and then wait for a doctor. A more urgent one goes first."""
    # From the door to a doctor. Any study can ask for urgent.below_30, minor.p90 and the like.
    to_doctor = {
        name: env.tally(name, label=f"Wait of {name} patients", unit="minutes") for name in CLASSES
    }
    present = env.level("present", label="Number in the department", unit="patients")
    nurse = env.resource("triage", label="the triage nurse")
    # When a shift ends, a doctor finishes the patient in hand, and is on duty until then. With
    # kind="preemptive", a doctor would also leave a patient for a more urgent one.
    rota = {0: night, 8 * HOUR: day, 20 * HOUR: evening}
    doctors = env.resource(
        "doctors", capacity=rota, period=DAY, kind="priority", label="the doctors"
    )

    rates = {hour * HOUR: patients / HOUR for hour, patients in PATIENTS.items()}
    gap = env.stream("arrivals").arrivals(rates, period=DAY)
    draw_class = env.stream("class").discrete({name: each[0] for name, each in CLASSES.items()})
    draw_triage = env.stream("triage").triangular(low=2, mode=4, high=9)
    # Each treatment is its class's mean times this, so all the classes share one busy stream.
    draw_factor = env.stream("treatment").lognormal(mean=1.0, std=0.6)

    def patient(name: str, triage: float, factor: float) -> ProcessGenerator:
        _, priority, mean_treatment = CLASSES[name]
        came = env.now
        present.add(1)
        if name != "critical":
            yield from nurse.use(triage)
        with doctors.request(priority=priority) as turn:
            yield turn
            to_doctor[name].record(env.now - came)
            yield env.timeout(mean_treatment * factor)
        present.add(-1)

    def door() -> ProcessGenerator:
        while True:
            yield env.timeout(gap())
            # All is drawn at the door, so each rota that is compared meets the same patients.
            env.process(patient(draw_class(), draw_triage(), draw_factor()))

    env.process(door())


if __name__ == "__main__":
    outputs = ["urgent.below_30", "doctors.queue", "doctors.utilization"]
    print(desim.steady_state(department(), outputs=outputs, by_time=HOUR, relative=0.1))
