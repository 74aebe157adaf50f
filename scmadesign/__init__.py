"""Design, bound and score sparse code multiple access (SCMA) codebooks.

The names in `__all__` are the public interface; submodules are internal.
"""

import importlib
import pkgutil
from typing import TYPE_CHECKING

from scmadesign.version import VERSION

# In a checkout, solvers/ and codebooks/ lie outside this folder: find their installed copies.
__path__ = pkgutil.extend_path(__path__, __name__)
__version__ = VERSION

# Names load on first use, which keeps cvxpy, numba and matplotlib out of a plain import.
_EXPORTS = {
    "codebook": ["Codebook", "HistoryStep", "Provenance"],
    "codebooks.catalogue": ["CatalogueEntry", "catalogue"],
    "errors": ["ComputationError", "InputError", "Interrupted", "ScmaError", "TooLargeError"],
    "graph": ["FactorGraph"],
    "loading": ["load", "save"],
    "metrics": ["Metrics", "measure", "med"],
    "runtime.progress": ["Progress"],
}
_MODULE_OF = {name: module for module, names in _EXPORTS.items() for name in names}
__all__ = sorted(_MODULE_OF)

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _MODULE_OF:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{__name__}.{_MODULE_OF[name]}"), name)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
