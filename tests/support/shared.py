"""Other people's data, which lies beside the checkout and is never copied into it."""

from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
SHARED = ROOT.parent / "shared"

needs_shared = pytest.mark.skipif(
    not SHARED.is_dir(), reason="other people's test data (../shared) is not part of the project"
)


def shared_files(pattern):
    """Parameters for a test: the matching files, or one skipped case that says why."""
    if not SHARED.is_dir():
        return [pytest.param(None, marks=needs_shared)]
    paths = sorted(SHARED.glob(pattern))
    assert paths, f"nothing matches {pattern}"
    return [pytest.param(path, id=path.stem) for path in paths]
