"""The package as a whole: its names, its imports and its manual."""

import doctest
import inspect
import re
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import queuewatch as qw

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def python(program):
    return subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, timeout=200)


def test_the_stub_and_the_reference_page_list_the_public_names():
    stub = Path(qw.__file__).with_suffix(".pyi").read_text()
    assert set(re.findall(r" as (\w+)", stub)) == set(dir(qw))
    page = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    assert [name for name in qw.__all__ if not re.search(rf"`{name}[`(]", page)] == []


def test_every_public_name_has_a_docstring():
    assert [name for name in qw.__all__ if not inspect.getdoc(getattr(qw, name))] == []


def test_everything_loads_with_numpy_alone():
    done = python(
        "import sys; from queuewatch import *; print(*{name.split('.')[0] for name in sys.modules})"
    )
    assert "numpy" in done.stdout.split()
    assert {"polars", "pandas", "matplotlib", "scipy", "typer", "rich", "jinja2"}.isdisjoint(
        done.stdout.split()
    )


@pytest.mark.parametrize(
    ("missing", "call", "extra"),
    [
        ("typer", "from queuewatch._cli import main; main()", "cli"),
        ("polars", "qw.monitor('README.md')", "cli"),
        ("matplotlib", "qw.simulate(0.5, 9).plot()", "plot"),
    ],
)
def test_a_missing_extra_gives_the_command_that_installs_it(missing, call, extra):
    call = call.replace("'README.md'", repr(str(ROOT / "README.md")))
    done = python(f"import sys; sys.modules[{missing!r}] = None; import queuewatch as qw; {call}")
    assert f'pip install ".[{extra}]"' in done.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_of_a_page_run_and_its_links_hold(page, tmp_path, monkeypatch):
    text = page.read_text(encoding="utf-8")
    links = re.findall(r"\]\((?!https?:)([^)#]+)", text)
    assert [link for link in links if not (page.parent / link).exists()] == []
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    for block in re.findall(r"^```python\n(.*?)^```", text, re.S | re.M):
        if ">>>" in block:
            test = doctest.DocTestParser().get_doctest(block, names, page.name, str(page), 0)
            assert runner.run(test, clear_globs=False).failed == 0
            names = test.globs
        else:
            exec(compile(block, str(page), "exec"), names)
    plt.close("all")


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


def test_the_readme_shows_what_the_demo_prints(tmp_path, cli):
    log = tmp_path / "simulated_log.csv"
    subprocess.run([sys.executable, ROOT / "examples" / "simulated_log.py", log], check=True)
    shown = re.search(r"^```text\n(.*?)^```", (ROOT / "README.md").read_text(encoding="utf-8"), re.S | re.M)[
        1
    ]
    assert " ".join(shown.split()) in " ".join(cli("monitor", log).stdout.split())
