"""Helpers that tests share."""

import gc
import os

# This runs before NumPy is imported, which reads its setting only then.
# Root would get real-time priority, and the tests must do the same for every user.
os.environ["BMILOOP_REALTIME"] = "0"
# Every process should start quickly, and leave the other core to the other tests.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
gc.set_threshold(20_000)  # as the command sets it
