from contextlib import ExitStack

import pytest
from hypothesis import settings

from tests.lan import private_lan
from tests.support import system_tool

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


# The longest files start first, so that no worker is left alone with one at the end.
LONGEST = ("test_tutorial.py", "test_evaluation.py", "test_learning.py", "test_demo.py", "test_wheel.py")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: item.path.name not in LONGEST)
    for item in items:
        if "lan" in item.fixturenames:
            item.add_marker("lan")


@pytest.fixture
def lan():
    """The test, and all that it starts, runs in a network namespace of its own. See `tests.lan.Lan`."""
    with ExitStack() as stack:
        try:
            made = stack.enter_context(private_lan(system_tool("ip")))
        except PermissionError:
            pytest.skip("this user may not make a network namespace and open raw sockets in it")
        yield made
