"""Seeded studies. Run one with `python -m benchmarks.NAME` from the root of the checkout."""

import os

# The studies run one process a core, and threads inside the linear algebra would only compete.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
