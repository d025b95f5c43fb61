"""What a new process waits for: the import, and its first map with and without numba's cache."""

import json
import os
import subprocess
import sys
import tempfile

from benchmarks.timing import report

PROCESS = """
import json, sys, time
import numpy as np, pandas as pd, xarray as xr

start = time.process_time()
import xcausal
imported = time.process_time() - start

values = np.random.default_rng(0).random((624, 180, 360), np.float32)
months = pd.date_range("1958", periods=624, freq="MS")
field = xr.DataArray(values, {"time": months}, ["time", "y", "x"])
start = time.process_time()
with xcausal.set_options(threads=1):
    field.causal.flow_from(field[:, 0, 0])
drawing = [name for name in ("matplotlib", "cartopy") if name in sys.modules]
print(json.dumps([imported, time.process_time() - start, drawing]))
"""


def new_process(cache):
    environment = os.environ | {"NUMBA_CACHE_DIR": cache, "OPENBLAS_NUM_THREADS": "1"}
    return json.loads(subprocess.check_output([sys.executable, "-c", PROCESS], env=environment))


def main():
    with tempfile.TemporaryDirectory() as cache:
        _, compiling, _ = new_process(cache)
        imported, cached, drawing = new_process(cache)
    report("First Liang map of a process, compiling", compiling, "s", at_most=10)
    report("The same, from numba's cache", cached, "s", at_most=2)
    note = f"loads {' and '.join(drawing) or 'neither matplotlib nor cartopy'}"
    report("`import xcausal`, after xarray", imported, "s", note=note)


if __name__ == "__main__":
    main()
