"""Imports of the optional dependencies."""

import importlib
from typing import Any


def import_extra(module: str, extra: str) -> Any:
    """Import a module, or name the command that installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This needs {module.partition('.')[0]}. Install the extra with "
            f'pip install "sktime-gas[{extra}]" (in a clone: pip install ".[{extra}]").'
        ) from error
