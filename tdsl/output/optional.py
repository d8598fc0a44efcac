"""Packages that only some features need."""

from importlib import import_module
from types import ModuleType


def require(module: str, extra: str) -> ModuleType:
    """The module, or an ImportError that names the extra which installs it."""
    try:
        return import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f'this feature needs {package}, which could not be imported ({error}). Install the "{extra}" extra: '
            f'run  pip install ".[{extra}]"  in the tdsl checkout',
            name=package,
        ) from error
