import os

from hypothesis import settings

# Test processes run side by side, and each would otherwise start a thread for every core.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")

# Started last, one of these would leave the other processes idle until it ends.
_LONGEST = ("test_tutorial", "test_demo", "test_display_on_demo", "test_closed_loop", "test_node_opcua")


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: item.path.stem not in _LONGEST)
