"""The public interface as lines of text, one promise a line.

Before a release, `python -m tests.release.interface` adds what is new to tests/files/interface.txt.
No line is ever taken out of that file.
"""

import dataclasses
import inspect
from pathlib import Path

import typer

import hashgnn
from hashgnn.cli import app

RECORD = Path(__file__).parents[1] / "files/interface.txt"
# No underscore, but no promise either: see "The internal interface" in docs/architecture.md.
INTERNAL = {"senders", "transition", "relations", "is_part", "from_senders", "two_way"}
INTERNAL |= {"hash_keys", "sample_sets", "hash64", "check_room"}


def parameters(owner, function):
    """A parameter keeps its name, its default, and its position if it has one."""
    listed = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    for place, p in enumerate(listed):
        if p.kind in (p.VAR_POSITIONAL, p.VAR_KEYWORD):
            yield f"{owner}({'*' if p.kind == p.VAR_POSITIONAL else '**'})"
            continue
        yield f"{owner}({p.name})"
        if p.kind != p.KEYWORD_ONLY:
            yield f"{owner}({p.name}) is at {place}"
        yield f"{owner}({p.name}) " + ("is needed" if p.default is p.empty else f"= {p.default!r}")


def members(name, cls):
    ours = [base for base in cls.__mro__ if base.__module__.startswith("hashgnn.")]
    listed = {member for base in ours for member in vars(base)}
    listed |= {f.name for f in dataclasses.fields(cls)} if dataclasses.is_dataclass(cls) else set()
    for member in sorted(listed - INTERNAL):
        if not member.startswith(("_", "set_transform_", "set_fit_")):
            yield f"{name}.{member}"
            if inspect.isroutine(found := getattr(cls, member, None)) and callable(found):
                yield from parameters(f"{name}.{member}", found)
    for base in cls.__mro__[1:]:
        if base.__name__ in hashgnn.__all__ or base.__name__.endswith(("Module", "Error")):
            yield f"{name} is a {base.__name__}"


def library(module=hashgnn):
    for short in module.__all__:
        name, item = f"{module.__name__}.{short}", getattr(module, short)
        yield name
        if inspect.ismodule(item):
            yield from library(item)
            continue
        if inspect.isclass(item):
            yield from members(name, item)
        if not short.endswith("Error"):
            yield from parameters(name, item)


def commands(command=None, name="hashgnn"):
    command = command or typer.main.get_command(app)
    yield f"$ {name}"
    arguments = [p for p in command.params if p.param_type_name == "argument"]
    for p in command.params:
        flags = [f"argument {arguments.index(p)}"] if p in arguments else p.opts + p.secondary_opts
        for flag in flags:
            yield f"$ {name} {flag}"
            yield f"$ {name} {flag} " + ("is needed" if p.required else f"= {p.default}")
    for word, inner in getattr(command, "commands", {}).items():
        yield from commands(inner, f"{name} {word}")


def promises():
    return {*library(), *commands()}


def broken(released, current):
    """What is gone, and what an old call would now have to pass."""
    lost = {line for line in released - current if not line.endswith(" is needed")}
    demanded = {
        line
        for line in current - released
        if line.endswith(" is needed") and _owner(line) in released
    }
    return sorted(lost | demanded)


def _owner(line):
    if line.startswith("$"):
        return line.split(" -")[0].split(" argument")[0]
    return line.split("(")[0]


def record():
    known = set(RECORD.read_text().splitlines()) if RECORD.exists() else set()
    RECORD.write_text("".join(f"{line}\n" for line in sorted(known | promises())))


if __name__ == "__main__":
    record()
