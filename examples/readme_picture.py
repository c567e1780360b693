"""Draws the README's picture: the report on the simulated log of `simulated_log.py`."""

import contextlib
import io
import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import simulated_log
from PIL import Image

import queuewatch as qw


def main(path: Path) -> None:
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
        log = str(Path(folder) / "simulated_log.csv")
        simulated_log.main(log)
        qw.monitor(log).plot()
    plt.suptitle(f"Simulated log of {simulated_log.JOBS:,} jobs", color="dimgray")
    plt.savefig(drawn := io.BytesIO(), dpi=110)
    Image.open(drawn).convert("RGB").quantize().save(path, optimize=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parents[1] / "docs" / "picture.png")
