"""MkDocs hooks: the README is the front page, and the API reference comes from the docstrings."""

import contextlib
import re
from pathlib import Path

import griffe
from mkdocs.structure.files import File

import queuewatch as qw

ROOT = Path(__file__).parents[1]

#: The pages at the repository's root, by their names on the site.
ROOT_PAGES = {"README.md": "index.md", "CHANGELOG.md": "changelog.md", "CONTRIBUTING.md": "contributing.md"}


class Conventions(griffe.Extension):
    """Shows what Griffe would not: bare doctests as code, `#:` comments, and docstrings written in Rust."""

    def on_instance(self, *, obj, **_):
        if obj.docstring:
            obj.docstring.value = re.sub(r"(?ms)^>>> .*", r"```pycon\n\g<0>\n```", obj.docstring.value)
        elif obj.path.startswith("queuewatch._core.") and not obj.is_module:
            with contextlib.suppress(ImportError):
                built = griffe.dynamic_import(obj.path)
                if callable(built) or obj.parent.is_class:
                    obj.docstring = griffe.Docstring(built.__doc__ or "", parent=obj)
        elif obj.is_attribute and obj.lineno:
            before = "\n".join(obj.lines_collection[obj.filepath][: obj.lineno - 1])
            if comment := re.search(r"(?m)(^ *#: .*\n?)+\Z", before):
                obj.docstring = griffe.Docstring(re.sub(r"(?m)^ *#: ", "", comment[0]), parent=obj)


def on_files(files, config):
    for name, page in ROOT_PAGES.items():
        if (ROOT / name).exists():
            text = (ROOT / name).read_text(encoding="utf-8").replace("](docs/", "](")
            files.append(File.generated(config, page, content=text))
    entries = "".join(f"::: queuewatch.{name}\n" for name in sorted(qw.__all__, key=str.lower))
    files.append(File.generated(config, "api.md", content=f"# API\n\n{entries}"))
    return files


def on_page_markdown(markdown, files, **_):
    """Links to root pages follow them. Links to other files of the repository become their paths."""

    def relink(link):
        label, path, anchor = link[1], link[2].removeprefix("../"), link[3]
        if path in ROOT_PAGES:
            return f"[{label}]({ROOT_PAGES[path]}{anchor})"
        if files.get_file_from_path(path) is None and (ROOT / path).exists():
            return label if path in label else f"{label} (`{path}`)"
        return link[0]

    return re.sub(r"\[([^\]]+)\]\(([^)#:]+)([^):]*)\)", relink, markdown)
