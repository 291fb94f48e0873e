"""Every public name, argument and flag of a release is still there, with its default."""

import contextlib
import importlib
import inspect
import io
import re
from pathlib import Path

from rsbandit._cli import main

# What `interface()` gave on release 0.2. Never write it again. It leaves out what the rules inherit
# from `Rule`, and the attributes of `Statistics`, for which the page on adding a rule has a list.
RELEASED = Path(__file__).with_name("data") / "interface-0.2.txt"
MODULES = [
    *("rsbandit", "rsbandit.problems", "rsbandit.bench", "rsbandit.testing"),
    *("rsbandit_optuna", "rsbandit_gymnasium"),
]
PLAIN = (type(None), bool, int, float, str, tuple)


def arguments(function):
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        if each.kind is each.POSITIONAL_OR_KEYWORD and each.name != "self":
            yield f"({place}: {each.name})"
        elif each.kind is each.KEYWORD_ONLY and not each.name.startswith("_"):
            yield f"({each.name})"
        if type(each.default) in PLAIN or repr(each.default) in ("None", "0.0", "False"):
            yield f"({each.name}={each.default!r})"


def members(kind):
    """Its attributes and fields, but not those of another library's base class."""
    ours = [base for base in kind.__mro__ if base.__module__.startswith("rsbandit")]
    names = {name for base in ours for name in (*vars(base), *inspect.get_annotations(base))}
    return sorted(name for name in names if not name.startswith(("_", "test_")))


def interface():
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            found, path = getattr(module, name), f"{module.__name__}.{name}"
            yield path
            if inspect.isfunction(found):
                yield from (path + each for each in arguments(found))
            elif inspect.isclass(found):
                if inspect.isfunction(found.__init__):
                    yield from (path + each for each in arguments(found.__init__))
                for member in members(found):
                    yield f"{path}.{member}"
                    if inspect.isfunction(method := getattr(found, member, None)):
                        yield from (f"{path}.{member}{each}" for each in arguments(method))
    for command in ("run", "advise", "bench"):
        with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.suppress(SystemExit):
            main([command, "--help"])
        flags = re.findall(r"(?:^  |, )(--[a-z-]+)", out.getvalue(), re.M)
        yield from (f"rsbandit {command} {flag}" for flag in sorted(set(flags)))


def test_nothing_that_was_released_has_gone():
    released = RELEASED.read_text(encoding="utf-8").splitlines()
    assert len(released) > 300
    assert sorted(set(released) - set(interface())) == []
