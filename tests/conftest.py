import os

os.environ.setdefault("OMP_NUM_THREADS", "1")  # the tests already run side by side

from hypothesis import settings

settings.register_profile("quick", max_examples=20, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")
