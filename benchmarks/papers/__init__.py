"""The papers' tables, reproduced with the product's own parts. benchmarks/README.md has their figures."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # so that CPU times are those of one core
