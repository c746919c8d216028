"""The kernel cache, on a copy of its modules with two tiny kernels."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import prhmc

CALLEE = "from prhmc.kernels.jit import *\n@inline\ndef value():\n    return {}\n"
CALLER = """from prhmc.kernels.jit import *
from prhmc.kernels.callee import value
@kernel(INT)
def add(n):
    return n + value()
announced = must_compile()
load_kernels()
print(add(1), "cached" if add.stats.cache_hits and not announced else "compiled")
"""


@pytest.fixture
def start(tmp_path):
    kernels = tmp_path / "prhmc/kernels"
    kernels.mkdir(parents=True)
    (kernels.parent / "__init__.py").touch()
    for name in "jit.py", "cache.py":
        shutil.copy(Path(prhmc.__file__).parent / "kernels" / name, kernels)
    (tmp_path / "scratch").mkdir()
    (kernels / "callee.py").write_text(CALLEE.format(1))
    (kernels / "caller.py").write_text(CALLER)
    return lambda cache="cache", prefix=(): subprocess.Popen(
        [*prefix, sys.executable, "-Bm", "prhmc.kernels.caller"],
        cwd=tmp_path,
        env=os.environ
        | {"PRHMC_CACHE_DIR": str(tmp_path / cache), "TMPDIR": str(tmp_path / "scratch")},
        stdout=subprocess.PIPE,
        text=True,
    )


def answer(process):
    return process.communicate()[0].split()


@pytest.mark.thorough
def test_a_change_in_a_called_file_is_noticed(start, tmp_path):
    assert answer(start()) == ["2", "compiled"]
    assert answer(start()) == ["2", "cached"]
    (tmp_path / "prhmc/kernels/callee.py").write_text(CALLEE.format(5))
    assert answer(start()) == ["6", "compiled"]


@pytest.mark.thorough
def test_unrelated_jobs_may_fill_the_cache_at_once(start, tmp_path):
    assert [answer(process)[0] for process in [start() for _ in range(4)]] == ["2"] * 4
    assert answer(start()) == ["2", "cached"]
    assert len(list(tmp_path.glob("cache/*/*"))) == 1
    assert not list(tmp_path.glob("prhmc/**/__pycache__"))


@pytest.mark.thorough
def test_kernels_work_where_no_cache_can_be_written(start):
    assert answer(start(cache="prhmc/__init__.py/cache")) == ["2", "compiled"]


@pytest.mark.thorough
def test_a_read_only_cache_is_read_and_what_it_lacks_is_compiled(start, tmp_path):
    # File modes bind root only without this capability.
    modest = ["setpriv", "--bounding-set=-dac_override"] if os.geteuid() == 0 else []
    answer(start())
    folders = [path for path in tmp_path.glob("cache/**") if path.is_dir()]
    for folder in folders:
        folder.chmod(0o555)
    try:
        probe = [*modest, "test", "!", "-w", tmp_path / "cache"]
        if not shutil.which(probe[0]) or subprocess.call(probe):
            pytest.skip("root cannot be kept from writing here")
        assert answer(start(prefix=modest)) == ["2", "cached"]
        next(tmp_path.glob("cache/**/*.nbc")).write_bytes(b"")
        assert answer(start(prefix=modest)) == ["2", "compiled"]
        assert not [*tmp_path.glob("scratch/*"), *tmp_path.glob("prhmc/**/__pycache__")]
    finally:
        for folder in folders:
            folder.chmod(0o755)


@pytest.mark.thorough
def test_a_damaged_entry_is_made_again(start, tmp_path):
    answer(start())
    next(tmp_path.glob("cache/**/*.nbc")).write_bytes(b"")
    assert answer(start()) == ["2", "compiled"]
    assert answer(start()) == ["2", "cached"]


@pytest.mark.thorough
def test_kernels_work_where_the_cache_is_full(start, tmp_path):
    limit = "import resource\nresource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))\n"
    (tmp_path / "prhmc/kernels/caller.py").write_text(CALLER.replace("@kernel", limit + "@kernel"))
    assert answer(start()) == ["2", "compiled"]
    assert not list(tmp_path.glob("cache/*/*"))


@pytest.mark.thorough
def test_a_second_process_finds_every_kernel_of_the_package_in_the_cache():
    code = """
import prhmc.performance.bench
from prhmc.kernels import jit
kernels = [kernel for kernel, _ in jit._unloaded]
jit.load_kernels()
print(len(kernels), *(kernel.__name__ for kernel in kernels if kernel.stats.cache_misses))
"""
    for _ in range(2):
        count, *compiled = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert (int(count) > 30, compiled) == (True, [])
