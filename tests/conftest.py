import os

from hypothesis import settings

# The same examples in every run, and no time limit: a first call may compile.
settings.register_profile("repeatable", derandomize=True, deadline=None, database=None)
settings.load_profile("repeatable")

os.environ["MPLBACKEND"] = "agg"
