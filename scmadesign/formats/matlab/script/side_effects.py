"""What a statement may change without assigning it: `eval`, `load`, other scripts, `clear` and globals.

None of these is followed, except a plain `clear`. Every variable that one of them may touch becomes unknown.
A function in another file is taken to leave its caller's variables alone, unless they are global.
"""

import fnmatch
import re
from collections.abc import Collection, Container, Iterable
from dataclasses import replace

from scmadesign.formats.matlab.script.functions.calling import FUNCTIONS
from scmadesign.formats.matlab.script.syntax import Command, Reference, Statement
from scmadesign.formats.matlab.script.values import Unknown, from_file
from scmadesign.formats.matlab.script.workspace import Workspace

REACH_THE_CALLER = frozenset({"assignin", "evalin"})
_EVALUATE = frozenset({"eval", "evalc"})
_CLEARS = frozenset({"clear", "clearvars"})
# These set variables only where they stand as a statement: `s = load(file)` sets nothing but s.
_RUN_A_FILE = frozenset({"load", "run", "source", "feval", "builtin", "uiimport", "uiopen"})
_DECLARATIONS = frozenset({"global", "persistent", "syms"})
# Built-in commands that change no variable. Any other name that stands alone may be a script.
_HARMLESS = frozenset(
    re.findall(
        r"\w+",
        """break continue return exit quit error warning assert tic toc pause rng rand randn randi save
        clc home format more diary echo beep pwd who whos disp display fprintf printf sprintf num2str
        figure clf cla close shg gcf gca hold grid box axis legend colorbar drawnow subplot nexttile
        plot semilogy scatter title xlabel ylabel xlim ylim""",
    )
)
_EXCEPT = ("-except", "-exclusive", "-x")
_EVERYTHING = ("all", "-all", "variables", "-variables")


def sets_unnamed_variables(command: Command, defined: Container[str]) -> bool:
    """Whether a command loads a file or may run a script. `defined` are the variables and own functions."""
    if command.name in defined or command.name in FUNCTIONS or command.name in _HARMLESS | _CLEARS:
        return False
    # A script is called as `setup`, `setup()` or `package.setup`.
    is_bare = re.fullmatch(r"(?:\.\w+)*\s*(?:\(\s*\))?", command.rest)
    return command.name in _RUN_A_FILE or (command.name.isidentifier() and bool(is_bare))


class SideEffects:
    """Applies the side effects of statements to one workspace.

    `lasting` is set once any later statement may change any variable, as after `h = @() evalin(...)`.
    """

    def __init__(self, workspace: Workspace, intruders: Collection[str], is_script: bool) -> None:
        self.lasting: Unknown | None = None
        self._workspace, self._intruders = workspace, intruders
        # In a function, `assignin` and `evalin` act on another workspace. In a script they act on its own.
        self._evaluating = _EVALUATE | REACH_THE_CALLER if is_script else _EVALUATE
        self._globals: set[str] = set()
        self._globals_are_empty = is_script

    def apply(self, statement: Statement, doubt: Unknown | None = None) -> None:
        """Account for a statement before it is followed. `doubt` says why it may not run at all."""
        uses, line, variables = statement.uses, statement.line, self._workspace.variables
        called = {name for name in uses.names if name not in variables}
        deferred = _RUN_A_FILE | _CLEARS | _EVALUATE | REACH_THE_CALLER if uses.has_handle else frozenset()
        if names := [name for name in called if name in self._intruders or name in deferred]:
            self.lasting = self.lasting or Unknown(f"{min(names)} may change any variable from here on", line)
            self._spoil_everything(self.lasting)
        elif evaluating := called & self._evaluating:
            self._run_unseen(statement, Unknown(f"{min(evaluating)} may change any variable", line))
        if uses.assigned:
            self._spoil(uses.assigned, Unknown("an assignment inside an expression is not supported", line))
        if isinstance(statement, Command) and statement.name not in variables:
            self._command(statement, doubt)
        elif self._globals or self._globals_are_empty:
            self._spoil_globals(statement)

    def _command(self, command: Command, doubt: Unknown | None) -> None:
        name, line = command.name, command.line
        if name in _CLEARS:
            self._clear(command, doubt)
        elif name in _DECLARATIONS:
            # A global variable is empty at first, unless other code may have run before.
            is_blank = name == "global" and self._globals_are_empty and "=" not in command.rest
            cause = Unknown(f"what {name} declares has an unknown value", line, is_blank=is_blank)
            self._spoil(command.names, cause)
            self._globals.update(command.names if name == "global" else ())
        elif sets_unnamed_variables(command, self._workspace.own_functions):
            self._run_file(command)
        else:
            self._spoil_globals(command)
            if "ans" in self._workspace.variables and name not in _HARMLESS:
                self._spoil(["ans"], Unknown("this statement may set ans", line))

    def _run_file(self, command: Command) -> None:
        words = command.words if command.name in _RUN_A_FILE else [command.name + command.rest]
        file, *names = words or [""]
        is_option = file.startswith("-")
        cause = from_file(
            "loads" if command.name == "load" else "runs", "" if is_option else file, command.line
        )
        if command.name == "load" and names and not is_option and all(map(str.isidentifier, names)):
            self._spoil(names, replace(cause, may_be_codebook=True))
        else:
            self._run_unseen(command, replace(cause, reason=f"{cause.reason} and may set any variable"))

    def _run_unseen(self, statement: Statement, cause: Unknown) -> None:
        """Make all variables unknown, but remember the values of those that the statement does not name."""
        workspace = self._workspace
        stood = workspace.variables | workspace.as_they_stood
        self._spoil_everything(cause)
        if not isinstance(statement, Command):
            return
        texts = [text for name in statement.uses.names if isinstance(text := stood.get(name), str)]
        word = r"[\w*]{1,64}" if statement.name == "load" else r"\w{1,64}"  # `load` takes wildcards.
        named = list(set(re.findall(word, " ".join([statement.rest, *texts]))))
        workspace.effort.charge(steps=len(stood) * len(named) + len(workspace.histories), always=True)
        workspace.as_they_stood = {name: value for name, value in stood.items() if not _matches(name, named)}
        for history in workspace.histories.values():
            history.doubted_at.add(statement.line)

    def _spoil_globals(self, statement: Statement) -> None:
        """Any call but of a known built-in function may change them. An unknown value may be a handle."""
        variables = self._workspace.variables
        suspects = [
            name
            for name in statement.uses.names - self._globals
            if isinstance(variables.get(name), Unknown)
            or name in self._workspace.own_functions
            or not (name in variables or name in FUNCTIONS or name in _HARMLESS)
        ]
        if suspects:
            self._globals_are_empty = False
            self._spoil(
                self._globals, Unknown(f"{min(suspects)} may change global variables", statement.line)
            )

    def _clear(self, command: Command, doubt: Unknown | None) -> None:
        """Follow `clear`, `clear a b*` or `clearvars -except a`. Other forms may remove any variable."""
        workspace, words = self._workspace, command.words
        if words is None or not all(map(_is_plain_for_clear, words)):
            cause = Unknown(f"this form of {command.name} is not supported", command.line)
            self._spoil(workspace.variables, cause)
            return
        split = next((place for place, word in enumerate(words) if word in _EXCEPT), len(words))
        removed, kept = words[:split], words[split + 1 :]
        if not removed or removed[0] in _EVERYTHING:
            removed = ["*"]
        workspace.effort.charge(steps=len(workspace.variables) * len(removed + kept), always=True)
        names = [name for name in workspace.variables if _matches(name, removed) and not _matches(name, kept)]
        if doubt:
            self._spoil(names, doubt)
            return
        for name in names:
            workspace.cleared[name] = workspace.as_they_stood.pop(name, workspace.variables.pop(name))
        if removed == ["*"] and not kept:
            workspace.others = None  # Whatever another file may have set is cleared too.

    def _spoil_everything(self, cause: Unknown) -> None:
        self._spoil(self._workspace.variables, cause)
        self._workspace.others = cause
        self._globals_are_empty = False

    def _spoil(self, names: Iterable[str], cause: Unknown) -> None:
        for name in sorted(names):
            self._workspace.effort.charge(always=True)
            self._workspace.spoil(Reference(cause.line, name, []), cause)


def _is_plain_for_clear(word: str) -> bool:
    is_name = bool(re.fullmatch(r"[\w*]{1,64}", word)) and word not in ("global", "classes", "java")
    return is_name or word in _EXCEPT + _EVERYTHING


def _matches(name: str, patterns: list[str]) -> bool:
    return any(fnmatch.fnmatchcase(name, pattern) for pattern in patterns)
