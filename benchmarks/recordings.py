"""The folder of the public recordings: $IOTCAD_RECORDINGS, or else ../shared. README.md here says what it holds."""

import os
import sys
from pathlib import Path

SHARED = Path(os.environ.get("IOTCAD_RECORDINGS") or Path(__file__).resolve().parents[2] / "shared").resolve()

if not (SHARED / "data").is_dir():
    sys.exit(f"{SHARED} has no recordings; set IOTCAD_RECORDINGS to the folder that benchmarks/README.md describes")
