"""A kernel runs whatever is wrong with the cache of compiled code."""

import importlib.util
import sys

import numba
import pytest

CODE = """
from steering.physics.compiled import compiled

@compiled
def double(x):
    return 2 * x
"""


@pytest.fixture
def run_anew(tmp_path, monkeypatch):
    """Import the kernel as a new process would, run it, and return whether it came from a cache."""
    (tmp_path / "doubling.py").write_text(CODE)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")

    def run():
        spec = importlib.util.spec_from_file_location("doubling", tmp_path / "doubling.py")
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, "doubling", module)
        spec.loader.exec_module(module)
        assert module.double(21) == 42
        return bool(module.double.stats.cache_hits)

    return run


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("kept", [0, 40])
def test_a_cache_file_that_is_cut_short_is_made_anew(run_anew, tmp_path, suffix, kept):
    run_anew()
    (file,) = tmp_path.glob(f"__pycache__/*.{suffix}")
    file.write_bytes(file.read_bytes()[:kept])
    assert [run_anew(), run_anew()] == [False, True]


@pytest.mark.parametrize(("cache", "is_kept"), [("cache", True), ("home/cache", False)])
def test_neither_the_code_nor_the_home_need_be_writable(
    run_anew, tmp_path, monkeypatch, cache, is_kept
):
    for name in "__pycache__", "home":  # A file in a folder's place stops even root.
        (tmp_path / name).touch()
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)
    monkeypatch.setenv("STEERING_CACHE", str(tmp_path / cache))
    assert [run_anew(), run_anew()] == [False, is_kept]
