import itertools

import pytest


@pytest.fixture
def saved(tmp_path):
    """Writes text or bytes to a new file, and gives its path."""
    names = itertools.count()

    def save(content, suffix=".txt", encoding="utf-8"):
        path = tmp_path / f"sample{next(names)}{suffix}"
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return save
