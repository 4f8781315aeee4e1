"""Other people's maps and bags, which lie beside the checkout and are not part of it."""

from pathlib import Path

import pytest


def shared_file(name):
    """Skips the test where the file is absent."""
    path = Path(__file__).resolve().parents[3] / "shared" / name
    if not path.exists():
        pytest.skip(f"needs ../shared/{name}, which is not part of the project")
    return path
