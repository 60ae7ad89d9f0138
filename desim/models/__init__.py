"""The canned catalogue. Call a model to change its parameters, and give it to any study."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

# Each model's module, loaded on first use. No module may share a model's name, since importing
# it would hide the model.
_HOMES: dict[str, str] = {
}

__all__: list[str] = [
]

if TYPE_CHECKING:
    pass
else:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            from desim import _checks

            raise AttributeError(_checks.unknown("model", name, __all__, "desim.models"))
        value = globals()[name] = getattr(import_module(f"desim.models.{_HOMES[name]}"), name)
        return value


def __dir__() -> list[str]:
    return list(__all__)
