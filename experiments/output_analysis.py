"""Lee, "Simulation output data analysis techniques".

Figures 9.1 and 9.2, Tables 9.1 to 9.4, Examples 9.6 to 9.8, the coverage of the paper's stopping
rules, and the collapse of coverage when short replications are used for a steady-state mean.
"""

from common import Experiment
from lee import bank, steady, terminating


def main() -> None:
    with Experiment.from_command_line("output_analysis", __doc__) as run:
        steady.figures_1_and_2(run)
        bank.tables_1_and_2(run)
        terminating.examples_6_and_7(run)
        terminating.tables_3_and_4(run)
        terminating.example_8_and_the_rules(run)
        steady.collapse(run)


if __name__ == "__main__":
    main()
