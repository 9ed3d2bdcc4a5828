import os
from pathlib import Path

import jax
import pytest

jax.config.update("jax_enable_x64", True)


@pytest.fixture(scope="session")
def data_file():
    """The path of a real data set under JAXLOGREG_DATA. Skips the test where it is absent."""

    def find(name):
        path = Path(os.environ.get("JAXLOGREG_DATA", "data")) / name
        if not path.exists():
            pytest.skip(f"{name} is not under JAXLOGREG_DATA")
        return path.resolve()

    return find
