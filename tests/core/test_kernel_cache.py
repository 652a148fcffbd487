import os
import subprocess
import sys

SOURCES = {
    "_number": "OFFSET = 10.0\n",
    "_leaf": "from napari_proximal._core import inner\n@inner\ndef leaf(x): return 2 * x\n",
    "_middle": (
        "from napari_proximal._core import kernel\nfrom napari_proximal._leaf import leaf\n"
        "from napari_proximal._number import OFFSET\n"
        "@kernel\ndef middle(x): return leaf(x) + OFFSET\n"
    ),
    "_top": (
        "from napari_proximal._core import kernel\nfrom napari_proximal._middle import middle\n"
        "@kernel\ndef top(x): return middle(x)\n"
    ),
}
USE = """
import napari_proximal
napari_proximal.__path__.append(".")
from napari_proximal._top import top
print(top(1.0), sum(top.stats.cache_hits.values()))
"""


def test_a_kernel_is_compiled_again_only_when_something_it_reaches_has_changed(tmp_path):
    def run(**sources):
        for name, text in sources.items():
            (tmp_path / f"{name}.py").write_text(text)
        env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        command = [sys.executable, "-B", "-c", USE]
        return subprocess.check_output(command, cwd=tmp_path, env=env, text=True).strip()

    assert run(**SOURCES) == "12.0 0"
    assert run() == "12.0 1"
    assert run(_leaf=SOURCES["_leaf"].replace("2 * x", "3 * x")) == "13.0 0"
    assert run(_number="OFFSET = 20.0\n") == "23.0 0"
