import os
import shutil
import subprocess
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


def test_after_an_upgrade_no_old_code_runs_from_the_cache(tmp_path):
    package = tmp_path / "autotuner"
    (package / "model").mkdir(parents=True)
    (package / "__init__.py").touch()
    shutil.copy(sys.modules[kernel.__module__].__file__, package / "model")
    head = "from autotuner.model.kernel import kernel\n"
    caller = f"{head}from autotuner.model.inner import inner\n@kernel\ndef outer(): return inner()\n"
    (package / "model/outer.py").write_text(caller)
    command = [sys.executable, "-B", "-c", "from autotuner.model.outer import outer; print(outer())"]
    for release in (1, 2):
        (package / "model/inner.py").write_text(f"{head}@kernel\ndef inner(): return {release}\n")
        assert subprocess.check_output(command, cwd=tmp_path, text=True) == f"{release}\n"
