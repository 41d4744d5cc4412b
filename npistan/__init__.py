"""Estimate how much each non-pharmaceutical intervention (NPI) cut transmission.

The names in ``__all__`` are the public interface. Modules that start with an underscore are not.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

# Loaded on first use, so that importing npistan and starting its commands stay quick.
_HOME = {
    "NpistanError": "_errors",
    "Panel": "_panel.panel",
}
__all__ = list(_HOME)


def __getattr__(name: str) -> Any:
    if name not in _HOME:
        raise AttributeError(f"module 'npistan' has no attribute {name!r}")
    return getattr(import_module(f"npistan.{_HOME[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
