import os
import sys
import tempfile
from pathlib import Path

import pytest
from numba import config
from numba.core import caching

from autotuner.model.kernel import kernel

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="the temporary folder is the user's own there")


def double(x):
    return 2 * x


@pytest.fixture
def folder(monkeypatch, tmp_path):
    """Where the cache goes when neither the installation nor the home folder can be written."""
    for locator in (caching.InTreeCacheLocator, caching.UserWideCacheLocator):
        monkeypatch.setattr(locator, "from_function", lambda *_: None)
    monkeypatch.setattr(config, "CACHE_DIR", "")
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    return tmp_path / f"autotuner-kernels-{os.getuid()}"


def test_a_user_without_a_home_gets_a_private_cache(folder):
    assert Path(kernel(double).stats.cache_path).parent == folder
    assert folder.stat().st_mode & 0o777 == 0o700


def test_a_folder_that_others_can_write_is_not_trusted(folder):
    folder.mkdir()
    folder.chmod(0o777)
    assert kernel(double).stats.cache_path is None


def test_nor_is_a_link_to_somewhere_else(folder, tmp_path):
    (tmp_path / "elsewhere").mkdir(mode=0o700)
    folder.symlink_to(tmp_path / "elsewhere")
    assert kernel(double).stats.cache_path is None
