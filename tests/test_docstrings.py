"""The API reference is made of the docstrings, so they must describe every parameter."""

import inspect
import re
from dataclasses import is_dataclass

import pytest

import queuewatch as qw

#: Bases that users do not call, and a result.
NOT_CALLED = {"Chart", "Model", "ServiceLaw", "Scan", "Reports"}


def undescribed(function):
    """The parameters that have no entry under "Args:", and that the prose does not name as code."""
    text = (inspect.getdoc(function) or "").split(">>>")[0]
    names = [name for name in inspect.signature(function).parameters if name not in ("self", "cls")]
    return [name for name in names if not re.search(rf"^ +\**{name}: \S|`\**{name}\b", text, re.M)]


def callables(name):
    item = getattr(qw, name)
    if not inspect.isclass(item):
        yield name, item
    elif not issubclass(item, Exception | tuple):
        if name not in NOT_CALLED and not is_dataclass(item):
            yield name, item
        for member, method in inspect.getmembers(item, callable):
            # Methods in Rust have no module. Those that the standard library lends are its to describe.
            if member[0] != "_" and getattr(method, "__module__", None) != "collections.abc":
                yield f"{name}.{member}", method


@pytest.mark.parametrize("name", qw.__all__)
def test_every_parameter_is_described(name):
    assert {label: missing for label, item in callables(name) if (missing := undescribed(item))} == {}


def test_an_undescribed_parameter_is_found():
    def sample(listed, named, forgotten):
        """Has `named` in its prose, and forgotten as a mere word.

        Args:
            listed: Has an entry.
        """

    assert undescribed(sample) == ["forgotten"]
