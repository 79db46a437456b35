"""The loops in Rust, where the package was built with them. Each caller has a twin of its loop in NumPy."""

import os
from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING

NATIVE = os.environ.get("STREAMSKETCH_NATIVE") != "0" and find_spec("sketches._loops") is not None

if TYPE_CHECKING:
    from sketches import _loops as loops
else:
    loops = import_module("sketches._loops") if NATIVE else None

__all__ = ["NATIVE", "loops"]
