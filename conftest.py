import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def shared():
    folder = Path(os.environ.get("MSW_FLOW_TEST_DATA", Path(__file__).parent.parent / "shared"))
    if not folder.is_dir():
        pytest.skip("no reference data: set MSW_FLOW_TEST_DATA")
    return folder
