"""The cache of compiled kernels.

numba's own cache does not serve, for two reasons. Each use of it first loads the whole compiler. And two
processes that store different variants of a kernel at once can give them one file name, so that one variant
is later loaded for the other's arguments. Here each compiled variant is one checksummed file. Its name has a
digest of the whole package's source, because a kernel inlines helpers and constants from other files. Any
fault costs a recompilation and no more.
"""

import contextlib
import hashlib
import pickle
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, serialize
from numba.core.runtime import rtsys

from scmadesign.runtime.files import write_atomically
from scmadesign.version import source_digest

_CHECKSUM_BYTES = hashlib.sha256().digest_size


class KernelCache(caching.FunctionCache):
    """numba's cache of one function, with its index and data files replaced by `_Variants`."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stem = f"{function.__module__.rpartition('.')[2]}.{function.__name__}.{sys.implementation.cache_tag}"
        # A kernel may lie outside the package, as in a test, so its own file counts too.
        own_file = Path(function.__code__.co_filename).read_bytes()
        self._cache_file = _Variants(
            Path(self.cache_path), stem, _digest(numba.__version__, source_digest(), own_file)
        )

    def load_overload(self, signature: tuple, context: Any) -> Any:
        """Return the compiled variant, or None to have it compiled.

        numba would first load its whole compiler, which takes half a second of every command and worker.
        Compiled code needs only the memory allocator, since no kernel of ours hashes or starts threads.
        """
        try:
            rtsys.initialize(context)
            return self._load_overload(signature, context)
        except Exception:
            return None

    def holds(self, signature: tuple, context: Any) -> bool:
        """Whether the variant for these argument types is on disk."""
        return self._cache_file.path(self._index_key(signature, context.codegen())).exists()

    def save_overload(self, signature: tuple, compiled: Any) -> None:
        """Store a variant, if the disk allows."""
        with contextlib.suppress(Exception):
            super().save_overload(signature, compiled)


class _Variants:
    """One kernel's files. numba's key for a variant holds its argument types and the processor."""

    def __init__(self, folder: Path, stem: str, sources: str) -> None:
        self._folder, self._stem, self._sources = folder, stem, sources

    def load(self, key: Any) -> Any:
        content = self.path(key).read_bytes()
        checksum, payload = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
        if hashlib.sha256(payload).digest() != checksum:
            return None
        stored_key, compiled = pickle.loads(payload)
        return compiled if stored_key == key else None

    def save(self, key: Any, compiled: Any) -> None:
        payload = serialize.dumps((key, compiled))
        write_atomically(self.path(key), hashlib.sha256(payload).digest() + payload, is_result=False)
        for path in self._folder.glob(f"{self._stem}.*.kernel"):
            if self._sources not in path.name:
                path.unlink(missing_ok=True)

    def path(self, key: Any) -> Path:
        return self._folder / f"{self._stem}.{self._sources}.{_digest(key, _fields(key[0]))}.kernel"


def _digest(*values: Any) -> str:
    """A digest that is short enough for a file's name."""
    return hashlib.sha256(repr(values).encode()).hexdigest()[:16]


def _fields(arguments: Any) -> list:
    """The field names of the named tuples among these numba types, which the types' own names leave out."""
    tuples = (each for each in arguments if isinstance(each, numba.types.BaseTuple))
    return [(getattr(each, "fields", None), _fields(each)) for each in tuples]
