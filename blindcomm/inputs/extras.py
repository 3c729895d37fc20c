"""Libraries that come with an optional extra."""

import importlib
from typing import Any

from blindcomm.inputs.errors import InputError


def import_extra(module: str, extra: str) -> Any:
    """Import a module, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"this needs the package {module}. Run: pip install 'blindcomm[{extra}]'"
        ) from None
