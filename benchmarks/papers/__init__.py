"""The papers' tables, reproduced with the product's own parts. docs/detectors.md has the commands and the figures."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # so that CPU times are those of one core
