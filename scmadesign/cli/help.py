"""A command's help, with its options under headings."""

import inspect
from typing import Any, get_args

from typer.core import TyperCommand

from scmadesign.link.options import ChannelOptions, CodeOptions, ReceiverOptions

# Each heading, with the parameters that stand under it. All others are the usual ones, and come first.
_HEADINGS = [
    ("The size of the system", "users resources size degree graph"),
    ("Limits on the codewords", "power max_papr_db min_mpd structure projections"),
    *((str(group.__doc__), " ".join(group.__annotations__)) for group in (ChannelOptions, ReceiverOptions)),
    (str(CodeOptions.__doc__), " ".join([*CodeOptions.__annotations__, "target_fer"])),
    ("The cells and their groups", "cells spread_deg group_size other_cells_db power_step_db"),
    ("When a point ends, and how it is sampled", "min_errors max_bits precision sampling"),
    ("What the tables and the picture show", "metric per_user gain_of plot style thin"),
    ("Computed rates beside the simulated ones", "union_bound analytic chiani"),
    ("The method of design", "method relaxation weights solver polish"),
    ("A family's parameters, and their search", "alpha beta theta rho search criterion restarts"),
    ("Options of one kind of picture", "count max_distance tolerance against"),
    ("Reading a codebook file", "layout variable graph"),
    ("Running", "seed workers scheduler resume force as_json help"),
]
_METAVARS = {int: "INTEGER", float: "NUMBER"}


class HeadedCommand(TyperCommand):
    """A command whose help is written here, since typer's own wording changes from version to version."""

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        arguments = (each for each in self.params if each.param_type_name == "argument")
        return [
            "[OPTIONS]",
            *(f"{each.metavar}" if each.required else f"[{each.metavar}]" for each in arguments),
        ]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        for heading, rows in self.sections().items():
            with formatter.section(heading):
                formatter.write_dl(rows)

    def sections(self) -> dict[str, list[tuple[str, str]]]:
        """Return each heading with its rows, which hold a parameter as it is typed and its description."""
        sections: dict[str, list[tuple[str, str]]] = {"Arguments": [], "Usual options": []}
        assert self.callback is not None
        declared, left = inspect.signature(self.callback).parameters, {}
        for each in self.params:
            row = _row(each, *get_args(declared[str(each.name)].annotation))
            if each.param_type_name == "argument":
                sections["Arguments"].append(row)
            else:
                left[each.name] = row
        left["help"] = "-h, --help", "Show this message and exit."
        for heading, names in _HEADINGS:
            # A heading needs two options, since a single match may be an unrelated option of the same name.
            if len(found := [name for name in names.split() if name in left]) > 1:
                sections[heading] = [left.pop(name) for name in found]
        sections["Usual options"] += left.values()
        return {heading: rows for heading, rows in sections.items() if rows}


def _row(parameter: Any, kind: Any, declared: Any) -> tuple[str, str]:
    """Describe a parameter, from its Python type and the `Option` or `Argument` that declares it."""
    if parameter.param_type_name == "argument":
        return declared.metavar, declared.help
    flags, default = ", ".join(sorted(parameter.opts, key=len)), parameter.default
    if parameter.secondary_opts:
        flags += f" / {parameter.secondary_opts[0]}"
        default = None if default is None else (parameter.opts if default else parameter.secondary_opts)[0]
    elif parameter.is_flag:
        default = None
    else:
        flags += f" {declared.metavar or _METAVARS.get((get_args(kind) or [kind])[0], 'TEXT')}"
    if parameter.required:
        return flags, f"{declared.help}  [required]"
    return flags, declared.help if default is None else f"{declared.help}  [default: {default}]"
