"""Netlists, S-parameters and noise for magnetless, time-modulated RF circulators.

The names in ``__init__.pyi`` are the public interface; every submodule is internal.
They are imported on first use, so that ``circgen --help`` loads no numerical library.
"""

import lazy_loader

__version__ = "0.1.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
