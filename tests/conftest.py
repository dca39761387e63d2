from pathlib import Path

import pytest
from hypothesis import settings

SHARED_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"

settings.register_profile("quick", max_examples=40, derandomize=True, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def shared():
    """The folder of real scenes and libraries, which may not be redistributed."""
    if not SHARED_DATA.is_dir():
        pytest.skip("the third-party samples are not in ../shared/data")
    return SHARED_DATA
