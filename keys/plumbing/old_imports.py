"""An import hook that serves the table in `old_names`, so that no module needs a shim."""

import inspect
import sys
from collections.abc import Callable
from functools import partial, wraps
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from operator import attrgetter
from pkgutil import resolve_name
from types import ModuleType
from typing import Any

from keys.plumbing.old_names import (
    HAD_AN_OLD_ATTRIBUTE,
    MODULES,
    NAMES,
    TOOK_AN_OLD_ARGUMENT,
    WORDS,
)

_WITH_OLD_NAMES = {*NAMES, *TOOK_AN_OLD_ARGUMENT, *HAD_AN_OLD_ATTRIBUTE}


def install() -> None:
    sys.meta_path.insert(0, _Finder())


class _Finder(MetaPathFinder):
    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        if not (name in _WITH_OLD_NAMES or _new_path(name)) or not _is_ours(name):
            return None
        if _new_path(name):
            return ModuleSpec(name, _MovedModule())
        if spec := PathFinder.find_spec(name, path):
            spec.loader = _ModuleWithOldNames(name, spec.origin or "")
            return spec
        return None


class _MovedModule(Loader):
    def exec_module(self, module: ModuleType) -> None:
        # The very same module, so that no model and no job exists twice.
        sys.modules[module.__name__] = import_module(_new_path(module.__name__))


class _ModuleWithOldNames(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        vars(module)["__getattr__"] = partial(_moved_name, self.name)
        for dotted in TOOK_AN_OLD_ARGUMENT.get(self.name, ()):
            owner, name = _owner_and_name(module, dotted)
            setattr(owner, name, _taking_old_argument(getattr(owner, name)))
        for dotted in HAD_AN_OLD_ATTRIBUTE.get(self.name, ()):
            owner, name = _owner_and_name(module, dotted)
            setattr(owner, WORDS[name], property(attrgetter(name)))


def _is_ours(module: str) -> bool:
    """A project that installs our apps may have packages of its own with these names."""
    package = sys.modules[module.partition(".")[0]]
    return package.__name__ == "keys" or hasattr(package, "HAS_OLD_NAMES")


def _new_path(module: str) -> str:
    package, _, last = module.rpartition(".")
    return MODULES.get(module) or (f"{MODULES[package]}.{last}" if package in MODULES else "")


def _moved_name(module: str, name: str) -> Any:
    if (place := NAMES.get(module, {}).get(name)) is None:
        raise AttributeError(f"module {module!r} has no attribute {name!r}")
    found = resolve_name(place if ":" in place else f"{place}:{name}")
    return _taking_old_argument(found) if inspect.isfunction(found) else found


def _owner_and_name(module: ModuleType, dotted: str) -> tuple[object, str]:
    class_name, _, name = dotted.rpartition(".")
    return getattr(module, class_name) if class_name else module, name


def _taking_old_argument(function: Callable[..., Any]) -> Callable[..., Any]:
    signature = inspect.signature(function)
    if (new := next((word for word in WORDS if word in signature.parameters), None)) is None:
        return function
    old = WORDS[new]

    @wraps(function)
    def with_either_word(*args: Any, **kwargs: Any) -> Any:
        if old in kwargs:
            kwargs[new] = kwargs.pop(old)
        return function(*args, **kwargs)

    released = [p.replace(name=old) if p.name == new else p for p in signature.parameters.values()]
    vars(with_either_word)["__signature__"] = signature.replace(parameters=released)
    return with_either_word
