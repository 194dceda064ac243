import cloudpickle
import pytest

import tests


@pytest.fixture(autouse=True)
def _workers_import_no_tests():
    """A test's functions go as a script's do. Otherwise each new worker would spend seconds importing its module."""
    cloudpickle.register_pickle_by_value(tests)
    yield
    cloudpickle.unregister_pickle_by_value(tests)
