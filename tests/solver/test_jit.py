import ctypes
import gc
import os
import subprocess
import sys

import pytest
from numba.core.compiler_lock import global_compiler_lock

from jsppa._solver.kernels import jit


def test_a_kernel_is_cached_until_a_file_that_it_calls_changes(tmp_path):
    package = tmp_path / "mine"
    package.mkdir()
    (package / "__init__.py").touch()
    (package / "outer.py").write_text(
        f"from {jit.__name__} import kernel\nfrom mine.inner import inner\n"
        "@kernel\ndef outer():\n    return inner()\n"
    )

    def run(value):
        (package / "inner.py").write_text(
            f"from {jit.__name__} import step\n@step\ndef inner():\n    return {value}\n"
        )
        command = [sys.executable, "-B", "-c", "from mine.outer import outer; print(outer())"]
        environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True, check=True
        )
        return int(done.stdout), "compiling" in done.stderr

    assert [run(1), run(1), run(2)] == [(1, True), (1, False), (2, True)]


def outputs(folder, *preludes):
    """What a kernel gives after each prelude in a new process, and whether it was on disk."""
    (folder / "mine.py").write_text(
        f"from {jit.__name__} import kernel\n@kernel\ndef f():\n    return 7\n"
    )
    for prelude in preludes:
        code = f"{prelude}\nfrom mine import f\nprint(f(), bool(f.stats.cache_hits))"
        environment = {**os.environ, "NUMBA_CACHE_DIR": str(folder / "cache")}
        yield subprocess.check_output(
            [sys.executable, "-c", code], cwd=folder, env=environment, text=True
        ).strip()


def test_a_damaged_cache_is_made_again(tmp_path):
    damage = "import pathlib\n(index,) = pathlib.Path().rglob('*.nbi')\nindex.write_bytes(b'')"
    assert list(outputs(tmp_path, "", damage, "")) == ["7 False", "7 False", "7 True"]


def test_kernels_go_uncached_where_numba_has_changed_its_cache(tmp_path):
    change = "import numba.core.ccallback\ndel numba.core.caching."
    found = outputs(tmp_path, change + "FunctionCache", change + "Cache._index_key")
    assert list(found) == ["7 False", "7 False"]
    assert not list(tmp_path.rglob("*.nbi"))


def test_an_index_that_leads_to_other_code_is_a_miss(tmp_path):
    """The source changes, and numba writes the new index but not the new code."""
    edit = "import pathlib\nmine = pathlib.Path('mine.py')\n"
    edit += "mine.write_text(mine.read_text().replace('7', '80'))\n"
    edit += "import numba.core.caching\nnumba.core.caching.IndexDataCacheFile._save_data = None"
    found = list(outputs(tmp_path, "", edit, "", ""))
    assert found == ["7 False", "80 False", "80 False", "80 True"]


def test_a_stop_within_a_callback_is_raised_after_compiling():
    @ctypes.CFUNCTYPE(None)
    def callback():
        raise KeyboardInterrupt

    hook = sys.unraisablehook
    with pytest.raises(KeyboardInterrupt), global_compiler_lock:
        callback()
    assert sys.unraisablehook is hook
    assert gc.isenabled()


def test_the_collection_that_compiling_puts_off_is_part_of_compiling():
    freed_at = []

    class Garbage:
        def __del__(self):
            freed_at.append(jit.compiling.seconds)

    before = jit.compiling.seconds
    with global_compiler_lock:
        cycles = [[Garbage()], *([] for _ in range(2 * jit._MANY_OBJECTS))]
        cycles.append(cycles)
        del cycles
    assert freed_at == [before] != [jit.compiling.seconds]
