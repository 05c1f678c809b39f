import os
from pathlib import Path

import pytest
from hypothesis import settings

pytest.register_assert_rewrite("replay")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of third-party cases and reference answers, which is kept beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "cases").is_dir():
        (pytest.fail if os.environ.get("CI") else pytest.skip)("the reference data folder ../shared is absent")
    return folder
