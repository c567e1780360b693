"""Each format against a plain CSV of as many bytes, in processor time. The files are simulated.

A compressed file is set against the CSV that it holds. `python benches/bench_formats.py NAME...` runs some.
"""

import io
import sys
import time
from pathlib import Path

from harness import Row, report

from queuewatch._input import InputOptions, load

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import tool_exports as tools

BYTES = 10_000_000
PACKED = ("gzip", "bzip2", "xz", "zstd", "zip", "tar.gz", "gzip in tar in zip")


def processor_time(content: bytes, options: dict[str, str]) -> float:
    def once() -> float:
        start = time.process_time()
        load(io.BytesIO(content), InputOptions(**options))
        return time.process_time() - start

    return min(once() for _ in range(2))


def rows(names: list[str] | None = None):
    few = tools.simulate(1000)
    plain = tools.plain(tools.simulate(BYTES * len(few) // len(tools.plain(few))))
    per_byte = processor_time(plain, {}) / len(plain)
    for name, (write, options) in (tools.JOBS | tools.LATENCIES | tools.ARRIVALS | tools.DEPTHS).items():
        if name != "csv" and (not names or name in names):
            size = len((tools.plain if name in PACKED else write)(few))
            content = write(tools.simulate(BYTES * len(few) // size))
            size = len(plain if name in PACKED else content)
            yield Row(
                f"Read {name}, per byte", "CSV", processor_time(content, options), per_byte * size, 0.2, size
            )


if __name__ == "__main__":
    report(rows(sys.argv[1:]))
