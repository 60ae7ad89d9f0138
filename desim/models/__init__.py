"""The canned catalogue. Call a model to change its parameters, and give it to any study."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

# Each model's module, loaded on first use. No module may share a model's name, since importing
# it would hide the model.
_HOMES: dict[str, str] = {
    "e4m1": "queues",
    "erer1": "queues",
    "ggc": "queues",
    "mh21": "queues",
    "mm1": "queues",
    "mmc": "queues",
    "tandem": "queues",
    "time_sharing": "queues",
}

__all__: list[str] = [
    "e4m1",
    "erer1",
    "ggc",
    "mh21",
    "mm1",
    "mmc",
    "tandem",
    "time_sharing",
]

if TYPE_CHECKING:
    from desim.models.queues import e4m1, erer1, ggc, mh21, mm1, mmc, tandem, time_sharing
else:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            from desim import _checks

            raise AttributeError(_checks.unknown("model", name, __all__, "desim.models"))
        value = globals()[name] = getattr(import_module(f"desim.models.{_HOMES[name]}"), name)
        return value


def __dir__() -> list[str]:
    return list(__all__)
