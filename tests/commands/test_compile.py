"""Compiling ahead leaves nothing for the first real runs."""

import subprocess
import sys

# In a process of its own, where no other test has loaded a kernel.
SCRIPT = """
import gc, runpy, warnings
import numpy as np
from numba.core.dispatcher import Dispatcher
from skimage import data
import napari_proximal as px

def kernels():
    found = [one for one in gc.get_objects() if isinstance(one, Dispatcher)]
    ours = [one for one in found if one.py_func.__module__.startswith("napari_proximal.")]
    return {f"{one.py_func.__name__}{types}" for one in ours for types in one.signatures}

runpy.run_module("napari_proximal._running._compiling", run_name="__main__")
ready = kernels()
assert ready
warnings.simplefilter("ignore")
photo, marks = data.astronaut()[:128, 128:256], np.zeros((128, 128), np.uint8)
marks[40:50, 40:50], marks[100:110, 100:110] = 1, 2
later = np.roll(photo, 3, 0)
later[30:60, 30:60] = 255
px.restore(px.degrade(photo, sigma=15, channel_axis=-1, seed=0).image, channel_axis=-1)
px.deblur(photo[..., 0], "gaussian:1")
px.decompose(photo, channel_axis=-1)
px.detect_changes(photo, later, channel_axis=-1).refine(marks)
assert not kernels() - ready, kernels() - ready
"""


def test_real_images_need_no_kernel_that_was_not_compiled_ahead():
    done = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
