"""How the time and the memory of one call grow when its input is ten times as long."""

import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from harness import Row
from numpy.typing import NDArray

# A fresh process for each size, so that its peak memory is that of this call alone.
_SCRIPT = """
import re, sys, time
import numpy as np
import queuewatch as qw

def memory(field):
    try:
        return 1024 * int(re.search(field + r":\\s*(\\d+)", open("/proc/self/status").read())[1])
    except OSError:
        return float("nan")

x, call = np.load(sys.argv[1]), eval("lambda x: " + sys.argv[2])
call(x[:1000])
before, times = memory("VmRSS"), []
for turn in range(2):
    start = time.perf_counter()
    call(x)
    times.append(time.perf_counter() - start)
    if turn == 0:
        peak = memory("VmHWM")
print(min(times) / len(x), (peak - before) / len(x))
"""


def _per_item(call: str, x: NDArray[Any]) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := Path(folder) / "x.npy", x)
        printed = subprocess.check_output([sys.executable, "-c", _SCRIPT, str(path), call], text=True)
    seconds, memory = map(float, printed.split())
    return seconds, memory


def growth(work: str, call: str, x: NDArray[Any]) -> Row:
    """The cost per item of the expression `call` on `x` and on its first tenth. Linear growth is 1×."""
    tenth = len(x) // 10
    (small_time, small_memory), (time, memory) = _per_item(call, x[:tenth]), _per_item(call, x)
    return Row(
        f"{work}, per item of {len(x):,} (peak {memory:.0f} bytes each)",
        f"itself on {tenth:,} (peak {small_memory:.0f} bytes each)",
        time,
        small_time,
    )
