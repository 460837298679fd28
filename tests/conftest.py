import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tests.support.cluster import local_cluster

# The first example of a test may compile kernels, so none has a deadline.
settings.register_profile(
    "quick", max_examples=25, deadline=None, derandomize=True, suppress_health_check=HealthCheck
)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def data():
    """The folder of real speech, text and n-best lists."""
    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("LM_PLUGIN_DATA", default))
    if not folder.is_dir():
        pytest.skip("the real data is absent; set LM_PLUGIN_DATA to its folder")
    return folder


@pytest.fixture
def cluster():
    """For one test only: its scheduler runs in this process, and would disturb the others."""
    with local_cluster() as running:
        yield running
