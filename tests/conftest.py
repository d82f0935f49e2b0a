from contextlib import ExitStack

import pytest
from hypothesis import settings

from tests.lan import private_lan
from tests.support import system_tool

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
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
