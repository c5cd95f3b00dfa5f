import os
from pathlib import Path

import pytest
from hypothesis import settings

from tests.backends import BACKENDS
from tests.families import FAMILIES

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


@pytest.fixture(params=BACKENDS)
def backend(request):
    return BACKENDS[request.param]


@pytest.fixture(params=FAMILIES)
def case(request):
    return FAMILIES[request.param]


@pytest.fixture(scope="session")
def public_data():
    if not os.environ.get("DFSKETCH_TEST_DATA"):
        pytest.skip("DFSKETCH_TEST_DATA does not name the folder of public test data")
    return Path(os.environ["DFSKETCH_TEST_DATA"])
