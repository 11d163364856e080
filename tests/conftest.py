import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def reference_data():
    """The folder of instances with known answers, which is not part of the project."""
    folder = os.environ.get("JSPPA_REFERENCE_DATA")
    if not folder:
        pytest.skip("JSPPA_REFERENCE_DATA is not set")
    return Path(folder)
