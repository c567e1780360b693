"""Installs what `make dist` built into clean environments outside the checkout, and runs the main job.

Usage: python tests/check_dist.py [wheel] [sdist] [git]
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def source(route):
    if route == "git":
        return f"git+{ROOT.as_uri().replace('//', '//localhost', 1)}"  # older pips insist on a host
    (path,) = (ROOT / "dist").glob("*.whl" if route == "wheel" else "*.tar.gz")
    return path.as_uri()


def check(route, folder):
    venv.create(folder / "venv", with_pip=True)
    scripts = folder / "venv" / ("Scripts" if os.name == "nt" else "bin")
    environment = {
        name: value for name, value in os.environ.items() if not name.startswith(("PYTHON", "PYO3"))
    }
    if route == "wheel":
        paths = environment["PATH"].split(os.pathsep)
        environment["PATH"] = os.pathsep.join(path for path in paths if not shutil.which("cargo", path=path))

    def run(program, *arguments):
        return subprocess.check_output(
            [scripts / program, *arguments], cwd=folder, env=environment, text=True
        )

    run("python", "-m", "pip", "install", "--quiet", f"queuewatch[cli] @ {source(route)}")
    run("python", ROOT / "examples" / "simulated_log.py", "log.csv")
    episode = json.loads(run("queuewatch", "monitor", "log.csv", "--json"))["episodes"][-1]
    assert (episode["signal"], episode["direction"]) == ("arrival_rate", "up"), episode
    assert abs(episode["change_index"] - 19_000) < 300, episode
    print(f"{route}: found the change. {run('queuewatch', 'validate').splitlines()[-1]}")


if __name__ == "__main__":
    for route in sys.argv[1:] or ["wheel", "sdist", "git"]:
        with tempfile.TemporaryDirectory() as folder:
            check(route, Path(folder))
