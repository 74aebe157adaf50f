"""The package's version, and a digest of its source, which also tells two commits of one version apart."""

import functools
import hashlib
import importlib
from pathlib import Path

VERSION = "0.2.1"
CITATION = (
    f"scmadesign: Design, bound and score sparse code multiple access (SCMA) codebooks, version {VERSION}"
)


@functools.cache
def source_digest() -> str:
    """Return a short digest of the package's Python files, which is the same in a checkout and in a wheel."""
    packages = map(importlib.import_module, ("scmadesign", "scmadesign.solvers", "scmadesign.codebooks"))
    # In a wheel the last two lie inside the first, and the set keeps their files from counting twice.
    paths = {path for each in packages for path in Path(each.__path__[0]).rglob("*.py")}
    return hashlib.sha256(b"".join(sorted(map(Path.read_bytes, paths)))).hexdigest()[:12]
