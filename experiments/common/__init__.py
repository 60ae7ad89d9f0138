"""What the papers' scripts share: options, published figures, tests of agreement and output."""

from . import agreement
from .agreement import Comparison
from .experiment import Experiment
from .published import Printed, published_rows, published_table

__all__ = ["Comparison", "Experiment", "Printed", "agreement", "published_rows", "published_table"]
