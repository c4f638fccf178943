"""Netlists, S-parameters and noise for magnetless, time-modulated RF circulators.

The names in ``__all__`` are the public interface; every submodule is internal.
They are imported on first use, so that ``circgen --help`` loads no numerical library.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

_HOMES = {
    "CircgenError": "errors",
    "CircgenWarning": "errors",
    "InputError": "errors",
    "SimulationError": "errors",
    "load_design": "design.files",
    "save_design": "design.files",
    "render_netlist": "netlist.render",
    "s_parameters": "engines.dispatch",
    "simulate": "engines.dispatch",
}
__all__ = list(_HOMES)

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'circgen' has no attribute {name!r}")
        return getattr(import_module(f"circgen.{_HOMES[name]}"), name)
