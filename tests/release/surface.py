"""What a program can rely on: the names, arguments, flags, JSON keys and catalogue that a manual shows.

`python tests/release/surface.py CHECKOUT FILE` records them for whichever scmadesign is installed. CHECKOUT
is the folder with that release's README and docs.
"""

import contextlib
import dataclasses
import inspect
import io
import json
import re
import sys
import tempfile
import typing
from pathlib import Path

import numpy as np
import typer

import scmadesign as sd
from scmadesign.cli.main import application, run

COMMAND_LINES = (
    "bound",
    "list",
    "optimize --J 2 --starts 1 --workers 1",
    "optimize --J 2 --objective ber --ebn0 4 --starts 1 --workers 1",
    "optimize --J 2 --init random --weights paper",
    "construct star-qam --alpha 2,3 --beta 1.6",
    "convert huang out.mat",
    "evaluate huang deka --ebn0 0,4 --target-ber 0.1",
    "evaluate star-qam --ebn0 5 --channel rayleigh-uplink --analytic integral",
    "evaluate huang --ebn0 5 --channel ofdm-downlink",
    "evaluate huang --ebn0 5 --channel rician-downlink --detector ml",
    "multicast --snr 0 --precoder cs,random",
    "ciama --ebn0 0 --scheme ciama,alamouti",
    "plot huang --kind spectrum --count 2",
    "sequences golay",
    "evaluate huang --code nr:64/128 --ebn0 1,3 --min-errors 5 --target-ber 0.1",
    "evaluate huang --ebn0 8 --sampling importance",
    "evaluate huang --rate 0.5",
    "optimize --J 2 --objective rate --rate 0.5 --starts 1 --workers 1",
    "tradeoff --J 2 --levels 0.3 --starts 1 --workers 1",
    "optimize --J 3 --K 2 --M 2 --code nr:32/64 --target-fer 0.1 --starts 1 --workers 1",
    "optimize --J 3 --projections 2 --starts 1 --workers 1",
)
# The manual shows how to make these. Users only receive the other classes, and read their attributes.
MADE_BY_USERS = "Channel", "Codebook", "Detection", "FactorGraph"
# The manual has these words, but for other things.
NAMESAKES = "Channel.own", "Channel.received", "Channel.settings", "Design.rows", "SumRate.count"
# The manual describes these JSON keys by a rule, such as "for each metric", and does not spell each out.
KEYS_BY_RULE = r"(ser|fer)_(low|high|thin)|worst_user_fer|(symbol|frame)_errors|blichfeldt|dual|packing|best"


def arguments(function):
    """Return the parameters that may be given by position, those that may be named, and the required ones."""
    positional, named, required = [], set(), []
    for each in inspect.signature(function).parameters.values():
        if each.kind is each.VAR_KEYWORD and typing.get_origin(each.annotation) is typing.Unpack:
            named |= typing.get_args(each.annotation)[0].__annotations__.keys()
        elif each.name != "self" and each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            positional += [each.name] * (each.kind is not each.KEYWORD_ONLY)
            named.add(each.name)
            required += [each.name] * (each.default is each.empty)
    return {"positional": positional, "named": sorted(named), "required": required}


def public_calls():
    """The arguments of each public function, class and method; None for any other attribute."""
    found = {}
    for name in sd.__all__:
        value = getattr(sd, name)
        found[name] = arguments(value) if not isinstance(value, type) or name in MADE_BY_USERS else None
        if isinstance(value, type) and not issubclass(value, BaseException):
            fields = (
                [each.name for each in dataclasses.fields(value)] if dataclasses.is_dataclass(value) else []
            )
            for key in {*fields, *(key for key in dir(value) if not key.startswith("_"))}:
                member = getattr(value, key, None)
                found[f"{name}.{key}"] = arguments(member) if inspect.isroutine(member) else None
    return found


def flags():
    commands = typer.main.get_command(application()).commands
    return {
        name: sorted(
            flag
            for each in command.params
            for flag in each.opts + each.secondary_opts
            if flag.startswith("-")
        )
        for name, command in commands.items()
    }


def key_paths(value, prefix=""):
    if isinstance(value, dict):
        inner = (key_paths(item, f"{prefix}{key}.") for key, item in value.items())
        return {prefix + key for key in value}.union(*inner)
    return (
        set().union(*(key_paths(item, prefix + "[].") for item in value))
        if isinstance(value, list)
        else set()
    )


def json_keys(line):
    printed = io.StringIO()
    with (
        # loky's helper process stays in the folder where it started, and Windows cannot delete that.
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder,
        contextlib.chdir(folder),
        contextlib.redirect_stdout(printed),
    ):
        assert run([*line.split(), "--json"]) == 0
    return sorted(key_paths(json.loads(printed.getvalue())))


def checksum(name):
    """A sum that any change of an entry moves, and that another processor's rounding does not."""
    entries = sd.load(name).codewords.ravel()
    total = entries @ np.exp(1j * np.arange(len(entries)) ** 2.0)
    return [total.real, total.imag]


def words_in_code(checkout):
    """The words that the user's pages set as code. The architecture page is for developers."""
    pages = {checkout / "README.md", *checkout.glob("docs/*.md")} - {checkout / "docs" / "architecture.md"}
    text = "\n".join(page.read_text(encoding="utf-8") for page in pages)
    return set(re.findall(r"\w+", " ".join(re.findall(r"```.*?```|`[^`]*`", text, re.DOTALL))))


if __name__ == "__main__":
    words = words_in_code(Path(sys.argv[1]))

    def is_shown(path):
        parts = [part for part in path.split(".") if part != "[]"]
        return path not in NAMESAKES and all(
            part in words or re.fullmatch(KEYS_BY_RULE, part) for part in parts
        )

    surface = {
        "calls": {name: call for name, call in public_calls().items() if is_shown(name)},
        "flags": flags(),
        "json": {line: list(filter(is_shown, json_keys(line))) for line in COMMAND_LINES},
        "catalogue": {entry.name: checksum(entry.name) for entry in sd.catalogue()},
    }
    # The manual gives a channel its name by position, and its parameters by keyword.
    channel = surface["calls"]["Channel"]
    channel |= {"positional": ["name"], "named": [name for name in channel["named"] if name != "own"]}
    parts = (
        f'"{part}": {{\n'
        + ",\n".join(f"{json.dumps(key)}: {json.dumps(items[key])}" for key in sorted(items))
        + "\n}"
        for part, items in surface.items()
    )
    with open(sys.argv[2], "w", encoding="utf-8") as file:
        file.write("{\n" + ",\n".join(parts) + "\n}\n")
