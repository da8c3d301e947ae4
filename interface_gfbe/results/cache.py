"""What small cells of atoms gave, saved under a digest of everything that went into it.

No name enters the digest, so a potential that is edited finds nothing, and one that is moved finds all. Each record is
a file of its own that appears whole, so processes may share a folder, and any file may be deleted at any time.
"""

import hashlib
import json
import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from interface_gfbe._files import read_json, write_text
from interface_gfbe._version import __version__
from interface_gfbe.errors import InputError

# Goes up whenever a change to the small cells changes what they give.
METHOD = 1
# Lengths that agree to this many decimals, in angstrom, are one input.
DECIMALS = 7
MAX_RECORD_BYTES = 20_000_000


def default_folder() -> Path | None:
    """None if there is no home to put it in."""
    if named := os.environ.get("GFBE_CACHE"):
        return Path(named)
    with suppress(RuntimeError):
        base = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or Path.home() / ".cache"
        return Path(base) / "interface_gfbe"
    return None


def digest(thing: Any, decimals: int = DECIMALS) -> str:
    """Of JSON that may hold arrays, which are rounded."""
    text = json.dumps(thing, sort_keys=True, default=lambda array: (np.round(array, decimals) + 0.0).tolist())
    return hashlib.sha256(text.encode()).hexdigest()[:32]


@dataclass(frozen=True, eq=False)
class Cache:
    """The records of the potential whose content has the digest ``content``. ``warnings`` grow as it is used."""

    folder: Path | None
    content: str
    warnings: list[str] = field(default_factory=list)
    _known: dict[str, Any] = field(default_factory=dict)

    def _name(self, kind: str, inputs: Any) -> str:
        return f"{kind}-{digest([METHOD, __version__, self.content, inputs])}.json"

    def put(self, kind: str, inputs: Any, value: Any) -> None:
        self._known[name := self._name(kind, inputs)] = value
        try:
            if self.folder is None:
                raise InputError("There is no home folder.")
            write_text(self.folder / name, json.dumps({"check": digest([name, value]), "value": value}) + "\n")
        except InputError as error:
            cause = str(error).removesuffix(" Choose another output.")
            self.warnings[:] = [f"What the atoms gave was not saved. {cause} Name another folder with energy.cache."]

    def get(self, kind: str, inputs: Any, compute: Callable[[], Any]) -> Any:
        """Plain JSON. A record that is damaged or was edited is worked out again."""
        if (name := self._name(kind, inputs)) not in self._known and self.folder is not None:
            with suppress(InputError, KeyError, TypeError):
                saved = read_json(self.folder / name, "saved record", MAX_RECORD_BYTES)
                if saved["check"] == digest([name, saved["value"]]):
                    self._known[name] = saved["value"]
        if name not in self._known:
            self.put(kind, inputs, compute())
        return self._known[name]
