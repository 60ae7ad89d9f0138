"""The canned catalogue. Call a model to change its parameters, and give it to any study."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

# Each model's module, loaded on first use. No module may share a model's name, since importing
# it would hide the model.
_HOMES = {
    "ar": "processes",
    "arma": "processes",
    "bank": "bank_lines",
    "e4m1": "queues",
    "erer1": "queues",
    "ggc": "queues",
    "inventory": "inventory_system",
    "mh21": "queues",
    "mm1": "queues",
    "mmc": "queues",
    "reliability": "reliability_system",
    "tandem": "queues",
    "time_sharing": "queues",
}

__all__ = [
    "ar",
    "arma",
    "bank",
    "e4m1",
    "erer1",
    "ggc",
    "inventory",
    "mh21",
    "mm1",
    "mmc",
    "reliability",
    "tandem",
    "time_sharing",
]

if TYPE_CHECKING:
    from desim.models.bank_lines import bank
    from desim.models.inventory_system import inventory
    from desim.models.processes import ar, arma
    from desim.models.queues import e4m1, erer1, ggc, mh21, mm1, mmc, tandem, time_sharing
    from desim.models.reliability_system import reliability
else:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            from desim import _checks

            raise AttributeError(_checks.unknown("model", name, __all__, "desim.models"))
        value = globals()[name] = getattr(import_module(f"desim.models.{_HOMES[name]}"), name)
        return value


def __dir__() -> list[str]:
    return list(__all__)
