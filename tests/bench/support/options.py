"""What a benchmark is given."""

import os
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parents[3]
BINARY = Path(os.environ.get("TESSERA_BINARY", ROOT / "build" / "tessera")).resolve()

KIB = 1024
MIB = 1024 * KIB


@dataclass(frozen=True)
class Options:
    scratch: Path  # An empty folder, removed afterwards.
    quick: bool
