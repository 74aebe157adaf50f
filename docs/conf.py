"""Sphinx builds the manual from the Markdown pages: `sphinx-build -W docs build/manual`.

Three pages get generated text appended: index.md the list of pages, reference.md the docstrings, and
commands.md the options that typer knows.
"""

import inspect
import re
import textwrap
import typing
from pathlib import Path

import typer
from sphinx.util import logging
from sphinx.util.typing import stringify_annotation

import scmadesign
from scmadesign.cli.main import application
from scmadesign.errors import option, shell_wording
from scmadesign.link import options

project = "scmadesign"
release = scmadesign.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc"]
myst_enable_extensions = ["deflist"]
myst_heading_anchors = 4
html_theme = "furo"
html_title = f"scmadesign {release}"
html_show_copyright = False
smartquotes = False  # It would turn the two hyphens of a flag into a dash.
autodoc_typehints = "none"  # The docstrings say in words what each argument takes.
autodoc_inherit_docstrings = False
python_maximum_signature_line_length = 110
toc_object_entries_show_parents = "hide"

DOCS = Path(__file__).parent
LINK_GROUPS = options.ChannelOptions, options.ReceiverOptions, options.CodeOptions
RUN_HEADING = "The run"
MADE_BY_USERS = "Channel", "Codebook", "Detection", "FactorGraph", "Provenance"
# In a docstring, "name, name: text" describes arguments or attributes. Further lines are indented.
ENTRY = re.compile(r"([a-z_0-9]+(?: \([^)]*\))?(?:, [a-z_0-9]+(?: \([^)]*\))?)*): (.*)")


def rst_text(text):
    """Convert a docstring's plain text, whose only markup is `code`. A public name becomes a link."""

    def convert(match):
        if match[1] is None:
            return "\\" + match[0]
        markup = (
            f":py:obj:`~scmadesign.{match[1]}`" if is_public_type_or_call(match[1]) else f"``{match[1]}``"
        )
        return f"\\ {markup}\\ "

    return re.sub(r"`([^`]+)`|[*|_\\]", convert, text)


def is_public_type_or_call(name):
    """Some functions share their names with arguments or attributes, and a link to them would mislead."""
    return name in scmadesign.__all__ and name not in (
        "bound",
        "ciama",
        "med",
        "measure",
        "sequences",
        "union_bound",
    )


def rst_docstring(docstring):
    """Yield the blocks of a docstring: paragraphs, a definition for each entry, and examples."""
    for paragraph in docstring.split("\n\n"):
        if paragraph.startswith(">>>"):
            yield paragraph
            continue
        has_entries = ENTRY.match(paragraph)
        for block in re.split(r"\n(?! )", paragraph) if has_entries else [paragraph]:
            text = " ".join(block.split())
            if has_entries and (entry := ENTRY.match(text)):
                yield f"**{entry[1]}**\n    {rst_text(entry[2])}"
            else:
                yield rst_text(text)


def hidden_keywords(function):
    """The keywords that a function takes through its `**` parameter."""
    last = list(inspect.signature(function).parameters.values())[-1:]
    groups = [typing.get_args(each.annotation) for each in last if each.kind is each.VAR_KEYWORD]
    return [name for group in groups if group for name in group[0].__annotations__]


def rst_keywords(function):
    """List a function's hidden keywords, each under a link to the section that describes it."""
    headings = {name: group.__doc__ for group in LINK_GROUPS for name in group.__annotations__}
    page = (DOCS / "reference.md").read_text(encoding="utf-8")
    found = {}
    for name in hidden_keywords(function):
        if name not in headings and f"`{name}`" not in page:
            logging.getLogger(__name__).warning("reference.md does not describe the keyword %s", name)
        found.setdefault(headings.get(name, RUN_HEADING), []).append(f"``{name}``")
    for heading, names in found.items():
        yield f"Keywords of :ref:`{heading.lower()} <{heading}>`\n    {', '.join(names)}"


def process_docstring(app, what, name, value, _, lines):
    blocks = [*rst_docstring("\n".join(lines).strip()), ""]
    if what == "function":
        examples = [block for block in blocks if block.startswith(">>>")]
        blocks = [*(block for block in blocks if block not in examples), *rst_keywords(value), *examples, ""]
    lines[:] = "\n\n".join(blocks).split("\n")


def process_signature(app, what, name, value, _, signature, returned):
    """Show what a function returns. A class of results needs no signature, since users do not make one."""
    if what == "class":
        return (signature if name.rpartition(".")[2] in MADE_BY_USERS else ""), None
    if (
        what in ("function", "method")
        and (kind := inspect.signature(value).return_annotation) is not inspect.Signature.empty
    ):
        return signature, re.sub(r"~?(\w+\.)+(?=\w)", "", stringify_annotation(kind, "smart"))
    return None


def markdown_definitions(rows):
    """A definition list, from pairs of a name and its plain text."""
    return "\n\n".join(f"`{name}`\n: {markdown_text(text)}" for name, text in rows)


def markdown_text(text):
    return re.sub(r"[\\`*_\[\]<>|]", r"\\\g<0>", " ".join(text.split()))


def reference():
    """Yield the Markdown blocks for the link's keywords, and for every public name."""
    with shell_wording():
        keywords = {option(name): name for name in hidden_keywords(scmadesign.evaluate)} | {
            "--ebn0": "ebn0_db"
        }
    for group in LINK_GROUPS:
        rows = [
            (
                name,
                re.sub(
                    r"--[\w-]+", lambda flag: keywords.get(flag[0], flag[0]), typing.get_args(kind)[1].help
                ),
            )
            for name, kind in group.__annotations__.items()
        ]
        yield from (f"({group.__doc__})=\n### {group.__doc__}", markdown_definitions(rows))
    sections = {"Functions": [], "Classes": [], "Exceptions and warnings": []}
    for name in sorted(scmadesign.__all__, key=str.lower):
        if not isinstance(value := getattr(scmadesign, name), type):
            sections["Functions"].append(f".. autofunction:: {name}")
        elif issubclass(value, BaseException):
            sections["Exceptions and warnings"].append(f".. autoexception:: {name}\n   :show-inheritance:")
        else:
            is_derived = value.__base__.__name__ in scmadesign.__all__
            sections["Classes"].append(
                f".. autoclass:: {name}\n   :members:" + "\n   :show-inheritance:" * is_derived
            )
    for heading, directives in sections.items():
        yield from (f"## {heading}", "```{eval-rst}", ".. currentmodule:: scmadesign", *directives, "```")


def commands():
    """Yield the Markdown blocks for every command's help."""
    for name, command in typer.main.get_command(application()).commands.items():
        usage = " ".join(["scmadesign", name, *command.collect_usage_pieces(None)])
        yield from (f"## {name}", f"```text\n{usage}\n```")
        for paragraph in inspect.cleandoc(command.help).split("\n\n"):
            label, _, examples = paragraph.replace("\b", "").strip().partition(": ")
            if label in ("Example", "Examples"):
                lines = textwrap.dedent(" " * (len(label) + 2) + examples)
                yield f"{label}:\n\n```text\n{lines}\n```"
            else:
                yield markdown_text(paragraph.replace("\b", ""))
        for heading, rows in command.sections().items():
            yield from (f"```{{rubric}} {heading}\n```", markdown_definitions(rows))


def contents():
    """Yield the list of pages, in the order of the table that ends the README. Any others follow."""
    readme = (DOCS.parent / "README.md").read_text(encoding="utf-8")
    places = {page.stem: readme.rfind(f"docs/{page.name}") for page in sorted(DOCS.glob("*.md"))}
    pages = sorted(places, key=lambda page: (places[page] < 0, places[page]))
    yield "\n".join(["```{toctree}", ":hidden:", *(page for page in pages if page != "index"), "```"])


def append_generated(app, page, source):
    if page == "reference":
        source[0] = source[0].replace(f"### {RUN_HEADING}", f"({RUN_HEADING})=\n### {RUN_HEADING}")
    if generate := {"index": contents, "reference": reference, "commands": commands}.get(page):
        source[0] += "\n\n" + "\n\n".join(generate())


def setup(app):
    app.connect("source-read", append_generated)
    app.connect("autodoc-process-docstring", process_docstring)
    app.connect("autodoc-process-signature", process_signature)
    # The generated text depends on the package's source, which Sphinx does not watch.
    app.connect("env-get-outdated", lambda *_: ["index", "reference", "commands"])
