import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def data_folder():
    """Real scenes, sensor files and libraries, which the project does not ship."""
    folder = os.environ.get("TILEDUNMIX_DATA")
    if not folder:
        pytest.skip("TILEDUNMIX_DATA does not name the folder of real scenes")
    return Path(folder)
