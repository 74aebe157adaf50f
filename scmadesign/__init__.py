"""Design, bound and score sparse code multiple access (SCMA) codebooks.

The names in `__all__`, listed in __init__.pyi, are the public interface; submodules are internal.
"""

import pkgutil

import lazy_loader

from scmadesign.version import VERSION

# In a checkout, solvers/ and codebooks/ lie outside this folder: find their installed copies.
__path__ = pkgutil.extend_path(__path__, __name__)
__version__ = VERSION

# Names load on first use, which keeps cvxpy, numba and matplotlib out of a plain import.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
