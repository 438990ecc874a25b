"""Finding the object that `model.py:Name` or `package.module:Name` refers to."""

import importlib
import importlib.util
import inspect
import sys
from collections.abc import Callable
from importlib.machinery import ModuleSpec, SourceFileLoader
from pathlib import Path
from types import ModuleType
from typing import Any

from mcstat._arguments import suggestion
from mcstat._tables.text import not_found
from mcstat.cli.mistakes import UsageError


def split_reference(reference: str) -> tuple[str, str | None]:
    r"""The file or module, and the name if there is one.

    >>> split_reference(r"C:\work\model.py:Schools"), split_reference("C:model.py")
    (('C:\\work\\model.py', 'Schools'), ('C:model.py', None))
    """
    source, colon, name = reference.rpartition(":")
    if not colon or is_path(name):
        return reference, None
    return source, name or None


def is_path(source: str) -> bool:
    return source.lower().endswith(".py") or "/" in source or "\\" in source


class Loader:
    """Runs each file once, even if it holds both the model and the sampler."""

    def __init__(self) -> None:
        self._files: dict[Path, ModuleType] = {}

    def find(self, reference: str, what: str, fits: Callable[[Any], bool]) -> Any:
        """The class or instance that is named, or else the only one that `fits`."""
        source, name = split_reference(reference)
        module = self._run_file(Path(source).expanduser()) if is_path(source) else _import(source)
        fitting = {key: value for key, value in vars(module).items() if fits(value) and not _is_base(value)}
        if name is None:
            return _only_one(module, fitting, source, what)
        if not hasattr(module, name):
            raise UsageError(f"{source} has no {what} named {name!r}. {suggestion(name, fitting)}")
        if not fits(found := getattr(module, name)):
            raise UsageError(f"{name} in {source} is not a {what}. {suggestion(name, fitting)}")
        return found

    def _run_file(self, path: Path) -> ModuleType:
        if path.is_dir():
            raise UsageError(f"{path} is a folder, not a Python file.")
        if not path.exists():
            raise UsageError(not_found(path))
        if (path := path.resolve()) not in self._files:
            self._files[path] = _run(path)
        return self._files[path]


def _is_base(value: Any) -> bool:
    return inspect.isabstract(value) and value.__module__.startswith("mcstat.")


def _only_one(module: ModuleType, fitting: dict[str, Any], source: str, what: str) -> Any:
    classes = {name: value for name, value in fitting.items() if isinstance(value, type)}
    own = {name: cls for name, cls in classes.items() if f"{cls.__module__}.".startswith(f"{module.__name__}.")}
    concrete = {name: cls for name, cls in own.items() if not inspect.isabstract(cls)}
    # An abstract class that stands alone has a misspelt method, which making an instance will name.
    candidates = concrete or own or {name: value for name, value in fitting.items() if name not in classes}
    if not candidates:
        raise UsageError(f"{source} defines no {what}.")
    if len(set(map(id, candidates.values()))) > 1:
        raise UsageError(
            f"{source} defines more than one {what}: {', '.join(candidates)}. "
            f"Name one, as in {source}:{next(iter(candidates))}."
        )
    return next(iter(candidates.values()))


def _search_first(folder: Path) -> None:
    if sys.path[:1] != [str(folder)]:
        sys.path.insert(0, str(folder))
    importlib.invalidate_caches()


def _import(name: str) -> ModuleType:
    unknown = f"There is no module {name!r}. Name the model as file.py:Class or package.module:Class."
    if not all(name.split(".")):
        raise UsageError(unknown)
    _search_first(Path.cwd())
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError as error:
        # Any other missing module is one that the user's module imports.
        if f"{name}.".startswith(f"{error.name}."):
            raise UsageError(unknown) from None
        raise


def _run(path: Path) -> ModuleType:
    """As Python runs a script, but not as `__main__`, and inside its package if it has one."""
    root = path.parent
    package: list[str] = []
    while (root / "__init__.py").is_file() and root.name.isidentifier():
        root, package = root.parent, [root.name, *package]
    _search_first(root)
    _search_first(path.parent)
    name = ".".join([*package, path.stem.replace(".", "_")])
    # A file named like a loaded module, such as random.py, must not displace it.
    while name in sys.modules:
        name += "_"
    loader = SourceFileLoader(name, str(path))
    module = importlib.util.module_from_spec(ModuleSpec(name, loader, origin=str(path)))
    module.__file__ = str(path)
    # dataclasses and pickle look a class's module up by its name.
    sys.modules[name] = module
    # Cached bytecode would miss an edit that keeps the file's size and is made within a second.
    exec(loader.source_to_code(path.read_bytes(), str(path)), vars(module))
    return module
