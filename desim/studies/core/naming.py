"""How messages name a point, and say at which point or alternative an error arose."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from desim import _checks
from desim._errors import BadOutputError, ModelError


def value_text(value: Any) -> str:
    # Twelve digits hide the noise in 0.1 * 3, so that users can look a point up as 0.3.
    if isinstance(value, float):
        return f"{value:z.12g}"
    name = getattr(value, "__name__", "")
    return (
        name if name.isidentifier() else str(value.to_dict() if _checks.is_series(value) else value)
    )


def point_text(point: Mapping[str, Any]) -> str:
    return ", ".join(f"{name}={value_text(value)}" for name, value in point.items())


@contextmanager
def naming(where: str, advice: str = "") -> Iterator[None]:
    """Put `where` before the message of an error of desim's, and `advice` after it."""
    try:
        yield
    except (ModelError, ValueError, TypeError) as error:
        if type(error) in (ModelError, BadOutputError, ValueError, TypeError) and error.args:
            error.args = (f"{where}{error}\n{advice}".rstrip(), *error.args[1:])
        raise
