"""An optimizer lab for logistic regression in JAX.

The names are listed in __init__.pyi and load on first use, so that `jaxlogreg --help` need not wait
for JAX.
"""

import lazy_loader as _lazy

from jaxlogreg._core.moved import forward_moved_modules as _forward_moved_modules

__version__ = "0.2.1"

__getattr__, __dir__, _names = _lazy.attach_stub(__name__, __file__)
# `from jaxlogreg import *` leaves the subpackages out, so that it overwrites nobody's `data`.
_PACKAGES = {"checks", "data", "metrics", "models", "problems", "report", "solvers"}
__all__ = [name for name in _names if name not in _PACKAGES]

_forward_moved_modules()
