import gc

import pytest


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """Spares the garbage collector the modules and the tests, which live to the end of the run."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.enable()
