"""Finding the model that a command line names: a canned one, or `file.py:function`."""

import hashlib
import importlib.util
import inspect
import site
import sys
import traceback
from collections.abc import Iterable, Mapping
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

import desim
from desim import _checks
from desim.cli.settings import parse_settings
from desim.cli.statuses import users_lines

if TYPE_CHECKING:
    from desim.sources.base import Source


def load_source(name: str, settings: Iterable[str] | None = None) -> "Source":
    """The model called `name`, with the values of `--set` bound."""
    from desim.sources.functions import as_source

    found = find_model(name)
    if inspect.isgeneratorfunction(found) and _first_argument(found) != "env":
        raise TypeError(f"{name} yields a stream of numbers. Study it with desim steady-state.")
    return as_source(found, parse_settings(settings, found))


def load_run(name: str, settings: Iterable[str] | None, seed: int) -> Any:
    """A model for one long run, or the iterable that a function gives for `seed`."""
    from desim.sources.base import Source, bind_parameters, require_parameters
    from desim.sources.functions import Recipe, as_source

    found = find_model(name)
    parameters = parse_settings(settings, found)
    if not callable(found) and not parameters:
        return found
    if isinstance(found, Source) or not callable(found) or _first_argument(found) == "env":
        return as_source(found, parameters)
    bind_parameters(found, name, parameters, skip="seed")
    if takes_seed(found):
        parameters["seed"] = seed
    require_parameters(found, name, parameters)
    made = found(**parameters)
    if isinstance(made, Source):
        return Recipe(found, parameters)  # So that the result names the parameters.
    if isinstance(made, Iterable) and not isinstance(made, Mapping):
        return made
    raise TypeError(
        f"{name} returned {type(made).__name__}, but steady-state needs a desim model or a "
        "function that yields numbers. For a function that runs one replication, use desim "
        "replicate."
    )


def takes_seed(found: Any) -> bool:
    return callable(found) and "seed" in _checks.signature(found).parameters


def find_model(name: str) -> Any:
    """The object that `name` stands for, with nothing bound."""
    if name.endswith(".py"):
        return _only_model(load_file(Path(name)), name)
    file, colon, member = name.rpartition(":")
    if not colon:
        return _canned(name)
    module = load_file(Path(file))
    if not hasattr(module, member):
        raise ValueError(_checks.unknown("model", member, _candidates(module), file))
    return getattr(module, member)


def canned_names() -> list[str]:
    return list(desim.models.__all__)


def load_file(file: Path) -> ModuleType:
    """Import a file once, with its folder on the path so that it can import its siblings."""
    path = _existing(file)
    _add_to_path(str(path.parent))
    name = _module_name(path)
    if name in sys.modules:
        return sys.modules[name]
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec is not None
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    arguments, sys.argv = sys.argv, [str(file)]
    try:
        # Not through the loader, whose cache can miss an edit made within the same second.
        exec(compile(path.read_bytes(), path, "exec", dont_inherit=True), vars(module))
    except (Exception, SystemExit) as error:
        del sys.modules[name]
        what = "".join(traceback.format_exception_only(error))
        raise ValueError(f"{file} could not be loaded.\n{users_lines(error)}{what}") from None
    finally:
        sys.argv = arguments
    return module


def _canned(name: str) -> Any:
    known = canned_names()
    if name.replace("-", "_") not in known:
        file = f"{name}.py" if Path(f"{name}.py").is_file() else "file.py"
        raise ValueError(
            f"{_checks.unknown('model', name, known)} A model of your own is named as "
            f"{file}:function."
        )
    return getattr(desim.models, name.replace("-", "_"))


def _existing(file: Path) -> Path:
    for path in (file.expanduser(), Path(f"{file}.py").expanduser()):
        if path.is_file() and path.suffix == ".py":
            return path.resolve()
    if file.exists():
        raise ValueError(f"{file} is not a Python file. Name a model as file.py:function.")
    nearby = sorted(str(each) for each in file.parent.glob("*.py"))
    raise ValueError(_checks.unknown("file", str(file), nearby) if nearby else f"No file {file}.")


def _add_to_path(folder: str) -> None:
    # Behind the standard library, which a model called queue.py or random.py would break.
    if folder not in sys.path:
        packages = [index for index, each in enumerate(sys.path) if each in site.getsitepackages()]
        sys.path.insert(min(packages, default=len(sys.path)), folder)


def _module_name(path: Path) -> str:
    """The file's own name, by which its siblings import it, unless another module has that."""
    if path.stem.isidentifier() and path.stem != "__main__":
        spec = importlib.util.find_spec(path.stem)
        if spec is not None and spec.origin is not None and Path(spec.origin).resolve() == path:
            return path.stem
    return f"desim_model_{hashlib.blake2b(bytes(path), digest_size=6).hexdigest()}"


def _candidates(module: ModuleType) -> list[str]:
    """A file's models, then the functions that it defines."""
    from desim.sources.base import Source

    members = {name: each for name, each in vars(module).items() if not name.startswith("_")}
    return [name for name, each in members.items() if isinstance(each, Source)] + [
        name
        for name, each in members.items()
        if inspect.isfunction(each) and each.__module__ == module.__name__
    ]


def _only_model(module: ModuleType, file: str) -> Any:
    from desim.sources.base import Source

    names = _candidates(module)
    names = [name for name in names if isinstance(getattr(module, name), Source)] or names
    if not names:
        raise ValueError(f"{file} defines no model. Mark one with @desim.model.")
    if len(names) > 1:
        choices = ", ".join(f"{file}:{name}" for name in names)
        raise ValueError(f"{file} has more than one model. Name one of {choices}.")
    return getattr(module, names[0])


def _first_argument(function: Any) -> str | None:
    return next(iter(_checks.signature(function).parameters), None)
