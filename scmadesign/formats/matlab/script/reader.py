"""Reading a MATLAB or Octave script as the variables that it leaves behind."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from scmadesign.errors import InputError, TooLargeError
from scmadesign.formats.contents import Array, Contents, Unreadable, Variable, at_line, cell_names
from scmadesign.formats.limits import MAX_SCRIPT_BYTES, Budget, require_bytes
from scmadesign.formats.matlab.script import syntax
from scmadesign.formats.matlab.script.history import History, Path
from scmadesign.formats.matlab.script.patterns import looks_like_matrix, walk
from scmadesign.formats.matlab.script.scopes import Scope, scopes
from scmadesign.formats.matlab.script.statement_parser import parse_script
from scmadesign.formats.matlab.script.statements import Interpreter, Program
from scmadesign.formats.matlab.script.values import Cells, Struct, Unknown, Value, padded
from scmadesign.formats.reading import File
from scmadesign.formats.text.decoding import plain_characters

# A line that assigns a bracketed or computed value. A displayed `CB(:,:,1) =` does not.
_SCRIPT_LINE = re.compile(
    r"(?m)^[ \t]*(?:function\b|[A-Za-z][\w.(){}:, ]{0,80}=[ \t]*(?:\.\.\.|[\[{]|[^\n\[]{0,80}\[|cat\())"
)
_LINE_OF_M_FILE = re.compile(r"(?m)=[ \t]*\S|^[ \t]*(?:load|run)\b")
_ADVICE = "run the script yourself and save a .mat file: save('codebook.mat', '{}')"
_FILE_ADVICE = "if the codebook is in that file, give that file instead, or else "
_BYTES_FOR_A_CELL = 256  # What looking into one cell is charged as, since cells may share their contents.


def read_script(file: File) -> Contents | None:
    """Read each array that the script computes. Nothing in the file is handed to Python or to the system."""
    text = plain_characters(file.text)
    if not (_SCRIPT_LINE.search(text) or (file.extension == ".m" and _LINE_OF_M_FILE.search(text))):
        return None
    require_bytes("a script", len(text), MAX_SCRIPT_BYTES)
    variables, budget, runs = {}, Budget(), run_script(text)
    for prefix, interpreter in runs.items():
        workspace = interpreter.workspace
        # A script may save its codebook and then clear everything.
        left = workspace.variables | workspace.as_they_stood or (
            {} if workspace.others else workspace.cleared
        )
        for name, value in left.items():
            for label, path, leaf in _leaves(name, (name,), value, budget):
                if variable := _variable(label, path, leaf, interpreter):
                    variables[prefix + label] = variable
        if file.wanted == "codebook" and (
            cause := workspace.others or _from_file(workspace.variables.values())
        ):
            error = at_line(cause.line, f"{cause.reason}; {_advice(cause, 'CB')}")
            variables[f"{prefix}whatever line {cause.line} sets"] = Unreadable(error)
    unknown = {name: one for name, one in variables.items() if isinstance(one, Unreadable)}
    if unknown and len(unknown) == len(variables):
        if len(unknown) > 1 and not any(map(_may_hide_codebook, runs.values())):
            variables = {name: replace(one, may_be_codebook=False) for name, one in unknown.items()}
        elif not any(one.may_be_codebook for one in unknown.values()):
            last = list(unknown)[-1]  # With no array in sight, this is the best guess at the codebook.
            variables[last] = Unreadable(unknown[last].error, may_be_codebook=True)
    return Contents("MATLAB script", variables, convention="KMJ")


def _may_hide_codebook(interpreter: Interpreter) -> bool:
    """Whether a script writes out a matrix, turns to another file, or fails."""
    workspace = interpreter.workspace
    unknown = [value for value in workspace.variables.values() if isinstance(value, Unknown)]
    if workspace.others or any(one.fault or one.is_from_file for one in unknown):
        return True
    return any(map(looks_like_matrix, walk(interpreter.scope.function.body)))


def run_script(text: str) -> dict[str, Interpreter]:
    """Run a script, or the function that a file starts with, and return its interpreter under "".

    Any function that this never calls is then run alone, with unknown arguments, and returned under "name/".

    >>> run_script("a = [1 -2]' * 2;")[""].workspace.variables["a"].tolist()
    [[2.0], [-4.0]]
    """
    runs: dict[str, Interpreter] = {}
    try:
        statements = parse_script(text)
        functions = [each for each in statements if isinstance(each, syntax.Function)]
        main = syntax.Function(1, "", [], [], [])
        if functions and functions[0] is statements[0]:
            main = functions.pop(0)
        loose = [each for each in statements if not isinstance(each, syntax.Function)]
        first, *others = scopes(replace(main, body=main.body + loose))
        others += [scope for function in functions for scope in scopes(function)]
        program = Program(others)
        runs[""] = _run_alone(first, program)
        for scope in others:
            if scope.function.name not in program.called:
                runs.setdefault(f"{scope.function.name}/", _run_alone(scope, program))
    except RecursionError:
        raise TooLargeError("its expressions, blocks and calls nest too deeply to follow") from None
    return runs


def _run_alone(scope: Scope, program: Program) -> Interpreter:
    interpreter, names, line = Interpreter(program, scope), scope.function.inputs, scope.function.line
    with np.errstate(all="ignore"):
        interpreter.run({name: Unknown(f"{name} is an argument of the function", line) for name in names})
    return interpreter


def _leaves(
    label: str, path: Path, value: Value, budget: Budget, depth: int = 0
) -> Iterator[tuple[str, Path, Value]]:
    """Yield what a variable's fields and cells hold, under flat names such as `PAR.CB` and `C{1}`."""
    budget.visit(depth)
    if isinstance(value, Struct):
        for name, field in value.fields.items():
            yield from _leaves(f"{label}.{name}", (*path, name), field, budget, depth + 1)
    elif isinstance(value, Cells):
        budget.spend(_BYTES_FOR_A_CELL * value.items.size)
        for name, item in zip(cell_names("", value.items.shape), value.items.ravel(order="F"), strict=True):
            if not isinstance(item, np.ndarray) or item.size > 1:
                place = f"({name[1:-1]})" if value.are_structs else name
                yield from _leaves(label + place, path, item, budget, depth + 1)
    else:
        budget.spend(getattr(value, "nbytes", 0))
        yield label, path, value


def _from_file(values: Iterable[Value]) -> Unknown | None:
    return next((value for value in values if isinstance(value, Unknown) and value.is_from_file), None)


def _advice(cause: Unknown, name: str) -> str:
    return (_FILE_ADVICE if cause.is_from_file else "") + _ADVICE.format(name)


def _variable(label: str, path: Path, value: Value, interpreter: Interpreter) -> Variable | None:
    """Describe an array or an unknown value. Text, single numbers and untouched zeros are left out."""
    if isinstance(value, Unknown):
        advice = "" if value.fault else f"; {_advice(value, path[0])}"
        is_too_large = issubclass(value.fault or InputError, TooLargeError)
        error = at_line(value.line, f"{value.reason}, so {label} is not known{advice}", is_too_large)
        return Unreadable(error, value.may_be_codebook or is_too_large)
    histories = interpreter.workspace.histories
    owners = (path[:length] for length in range(len(path), 0, -1))
    history = next((histories[owner] for owner in owners if owner in histories), History())
    if not isinstance(value, np.ndarray) or value.size <= 1 or (history.is_blank and not value.any()):
        return None
    values = value.astype(float) if value.dtype == bool else value
    return Array(
        padded(values, 3) if history.is_paged else values,
        remark="; ".join(history.remarks(label)),
        is_computed=history.is_computed,
        is_temporary=bool(history.reused_at),
    )
