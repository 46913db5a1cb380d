import os

from hypothesis import settings

# Test workers already fill the cores, and BLAS threads only slow matrices this small.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")
