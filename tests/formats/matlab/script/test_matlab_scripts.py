import numpy as np
import pytest
from format_samples import (
    DEKA,
    dense,
    load_noting,
    reads_as,
    refused,
    rows_text,
    scma_codewords,
    script_text,
    written,
)
from hypothesis import given, settings
from hypothesis import strategies as st

import scmadesign as sd

PAGES = script_text(DEKA, row_end="; ")
USERS = script_text(DEKA, "C{}", row_end="; ")


@settings(max_examples=60)
@given(
    scma_codewords(),
    st.sampled_from(["CB(:,:,{})", "PAR.CB(:, :, {})", "CB({},:,:)", "C{}", "C{{{}}}", "U({}).book"]),
    st.sampled_from(["{}{}{}i", "{} {} {}j", "{:+}{}1j*{}", "({} {}{}*i)", "{:.17E}{}j*{}"]),
    st.sampled_from([" ", ",", " , ", "\t", " ...\n"]),
    st.sampled_from([";", ";...\n", "\n", "; % it's a row ]\n", ";\n% [\n", ";... more\n"]),
)
def test_ways_of_typing_a_codebook(tmp_path, codewords, target, pattern, between, row_end):
    def number(value):
        return pattern.format(value.real, "-+"[int(value.imag >= 0)], abs(value.imag))

    assert reads_as(
        written(tmp_path, "a.m", script_text(codewords, target, number, between, row_end)), codewords
    )


@pytest.mark.parametrize(
    ("row", "values"),
    [
        ("1 -2i", [1, -2j]),
        ("1 - 2i +3", [1 - 2j, 3]),
        ("1- 2i, -.5e1", [1 - 2j, -5]),
        ("-(1+1i)/2 3*(1-j)", [-0.5 - 0.5j, 3 - 3j]),
        ("1.i 1d1", [1j, 10]),
        ("2i' 2i.'", [-2j, 2j]),
    ],
)
def test_elements_divide_as_in_matlab(tmp_path, row, values):
    assert reads_as(written(tmp_path, "a.m", f"CB(:,:,1) = [{row}];"), [[values]])


@pytest.mark.parametrize(
    "text",
    [
        f"{PAGES}save('cb.mat', 'CB');\nclear all\n",
        f"function CB = book()\nK = 4; J = 6;\nCB = zeros(K, 4, J);\n{PAGES}end\n",
        f"clc; clear\ndisp('50% [ done'), s = \"it's\";\ndisp it's (fine\n{PAGES}x = CB(:,:,1)'; y = x';\n",
        f"%{{\n{script_text(2 * DEKA)}  %{{\n%}}\nCB = 1;\n%}}\n{PAGES}",
        f"for n = 1:3\n if n == 2, y(end+1) = n; end\nend\n{PAGES}for j = 1:6, cb = CB(:,:,j); end\n",
        f"j = sqrt(-1);\n{PAGES.replace('j', '*j')}",
        f"F = [1 0; 0 1]; H = [a b; c d]; MC = [1 2; 3 4];\n{USERS}[~, n] = size(C1);\nif C1(1) ~= 0, end",
        f"{USERS}CODEBOOK = [C1 C2 C3 C4 C5 C6];\nCB = cat(3, C1, C2, C3, C4, C5, C6);",
        USERS + "".join(f"CB(:,:,{j}) = C{j};" for j in range(1, 7)),
        "CB = {" + ", ".join(f"[{rows_text(user)}]" for user in DEKA) + "};",
        script_text(DEKA.transpose(0, 2, 1).conj()).replace("]", "]'"),
        f"{PAGES}PAR.snr = 3; save out.mat CB\nload results.mat BER\n".encode()
        + "% 表\x7f\n".encode("shift_jis"),
        PAGES + PAGES,
    ],
    ids=lambda text: repr(text[:14] + text[-14:]),
)
def test_other_statements_around_the_codebook(tmp_path, text):
    assert reads_as(written(tmp_path, "a.m", text), DEKA)


def test_a_dense_codebook_follows_matlab_s_convention(tmp_path):
    assert reads_as(written(tmp_path, "a.m", script_text(dense(1, 4, 2, 4))), dense(1, 4, 2, 4))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (PAGES + "CB = CB / sqrt(2);", DEKA / 2**0.5),
        (PAGES + "CB *= 2;", 2 * DEKA),
        (PAGES + "x = 1 '; CB = -CB; y = 2 ';", -DEKA),
        (
            PAGES + "for k = 1:6 CB(:,:,k) = CB(:,:,k) * 1i^k; end",
            DEKA * 1j ** np.arange(1, 7)[:, None, None],
        ),
        (PAGES + script_text(2 * DEKA), 2 * DEKA),
        (USERS + "".join(f"C{user} = C{user}';" for user in range(1, 7)), DEKA.conj()),
        (PAGES + "CB = twice(CB);\nfunction CB = twice(x)\nCB = 2 * x;\nend", 2 * DEKA),
    ],
    ids=lambda value: repr(value[-30:]) if isinstance(value, str) else "",
)
def test_a_codebook_that_is_assigned_again_has_its_final_value_and_a_note(tmp_path, text, expected):
    codebook, (note,) = load_noting(written(tmp_path, "a.m", text))
    np.testing.assert_allclose(codebook.codewords, expected, atol=1e-15)
    assert "is assigned more than once, last on line" in note


@pytest.mark.parametrize(
    "text",
    [
        "function CB = book(K, M, J)\nCB = complex(zeros(K, M, J));\n" + PAGES,
        "PAR = settings(); PAR.CB = [];\n"
        + PAGES.replace("CB", "PAR.CB")
        + "PAR.noise = randn(4); PAR.seed(n) = 1;",
        "if nargin > 3, return, end\n" + PAGES,
        f"kind = 'deka';\nswitch kind\ncase 'other'\n{script_text(2 * DEKA)}case 'deka'\n{PAGES}end",
        f"function main\nsimulate(book);\nend\nfunction CB = book\n{PAGES}end",
        f"{PAGES}function y = decode(CB)\nCB = 2 * CB;\nend",
        f"i = 3; j = 4; clear i j\n{PAGES.replace('j', '*j')}",
        "n = 0; while true, n = n + 1; end\nfor k = 1:1e9, end\n"
        + USERS
        + "for j = 1:1, CB = cat(3, C1, C2, C3, C4, C5, C6); end",
        script_text(DEKA / 2, "C{{{}}}") + "CB = 2 * cat(3, C{:});",
        "CB = zeros(4, 4, 6); big = zeros(1e9);\n" + USERS,
    ],
    ids=lambda text: repr(text[:30]),
)
def test_what_is_unknown_spoils_only_what_depends_on_it(tmp_path, text):
    codebook, (note,) = load_noting(written(tmp_path, "a.m", text))
    assert np.array_equal(codebook.codewords, DEKA) and "more than once" not in note


@pytest.mark.parametrize(
    ("text", "line"),
    [
        (PAGES + "[n, CB] = improve(CB);", 7),
        (PAGES + "eval('CB = 2 * CB');", 7),
        (PAGES + "load other.mat CB", 7),
        (PAGES + "if loud CB = 2 * CB; end", 7),
        (PAGES + "if loud(@f) CB = 2 * CB; end", 7),
        (PAGES + "if loud, clear CB, end", 7),
        (PAGES + "try\nCB = 2 * CB;\nend", 7),
        (PAGES + "do\nCB = 2 * CB;\nuntil true", 7),
        (PAGES + "if loud, return, end\nCB = 2 * CB;", 7),
        (PAGES + "for k = 1:6\nif rand > 0.5, break, end\nCB = 2 * CB;\nend", 8),
        (PAGES + "for k = 1:1e5\nCB = -CB;\nend", 7),
        (PAGES + "x = CB = 2 * CB;", 7),
        (PAGES + "CB(1, n, 2) = 0;", 7),
        (PAGES + "CB = CB / 0;", 7),
        (PAGES + "CB = f(CB);\nfunction x = f(x)\nif loud, return, end\nx = -x;\nend", 9),
        ("gain = rand;\nhalf = gain / 2;\n" + PAGES + "CB = CB * half;", 1),
        (PAGES + "CB = sqrt(CB);\nfunction y = sqrt(x)\ny = other(x);\nend", 9),
        (PAGES + "CB = f(CB);\nfunction y = f(x)\ny = x;\nif loud, return, end\ny = -x;\nend", 10),
        (PAGES + "CB = f(CB);\nfunction y = f(x)\ny = f(x);\nend", 9),
        ("global CB\n" + PAGES + "change(2);\nfunction change(n)\nglobal CB\nCB = n * CB;\nend", 8),
        (PAGES.replace("CB", "PAR.CB") + "PAR = normalise(PAR);", 7),
        (PAGES.replace("CB", "PAR.CB") + "PAR.(name) = 0;", 7),
        (script_text(DEKA, "C{{{}}}", row_end=";") + "C{k} = 0;", 7),
        (USERS + "C6 = rotate(C6);", 7),
        ("switch kind\ncase 1\n" + PAGES + "end", 1),
        ("function CB = book(pi)\nCB(:,:,1) = [0 0\n pi -pi];", 1),
        ("CB(:,:,1) = [0 0\n a -a];", 2),
        ("MC = [1 2; 3 4];\nCB = build(MC);", 2),
        ("x = f(3);", 1),
    ],
    ids=lambda value: repr(str(value)[-30:]),
)
def test_an_unknown_codebook_is_refused_with_the_line_to_blame(tmp_path, text, line):
    assert refused(written(tmp_path, "a.m", text), f"line {line}:", "save a .mat file")


def test_the_refusal_names_the_variables_that_can_be_read(tmp_path):
    path = written(tmp_path, "a.m", USERS + "CB = rotate(C1);")
    assert refused(path, "line 7: rotate", "C1..C6") and reads_as(path, DEKA, variable="C1..C6")


def test_a_variable_that_a_loop_sets_afresh_is_read_only_by_name(cli, tmp_path):
    text = (
        PAGES.replace("CB", "A1")
        + "A2 = 2 * A1; both = cat(4, A1, A2);\nfor n = 1:2\nCB = both(:,:,:,n);\nend"
    )
    path = written(tmp_path, "a.m", text)
    assert cli("convert", path, "b.h5").refused("line 9", "A1, A2", "--variable")
    assert reads_as(path, DEKA, variable="A1") and reads_as(path, 2 * DEKA, variable="CB")


@pytest.mark.parametrize(
    ("name", "ending", "factor", "words"),
    [
        ("CB", "scaled = 2 * CB;", 1, "also holds scaled"),
        ("raw", "CB = 2 * raw;", 2, "also holds raw"),
        ("CB", "codebook = improve(CB);", 1, "also holds codebook, which cannot be read"),
        ("raw", "CB = cat(3, 2 * raw(:,:,1:3), 2 * raw(:,:,4:6));", 2, "also holds raw"),
    ],
)
def test_the_note_says_what_was_passed_over(tmp_path, name, ending, factor, words):
    codebook, (note,) = load_noting(written(tmp_path, "a.m", PAGES.replace("CB", name) + ending))
    assert np.array_equal(codebook.codewords, factor * DEKA) and words in note


def test_filling_an_array_of_unknown_size_is_noted(tmp_path):
    _, (note,) = load_noting(written(tmp_path, "a.m", "CB = zeros(4, 4, users);\n" + PAGES))
    assert "unknown size before line 2" in note


def test_the_typed_graph_wins_over_computed_zeros_and_ones(tmp_path):
    path = written(tmp_path, "a.m", "F = [1 1 0; 0 1 1]; I = eye(3); idle = ~F;")
    assert sd.load_graph(path) == sd.FactorGraph([[1, 1, 0], [0, 1, 1]])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("CB(:,:,1) = [1 2\n3];", "line 2: expected 2 entries in the row, found 1"),
        (PAGES + f"CB(:,:,7) = [{rows_text(np.ones((2, 4)))}]", "line 7: expected a value of size 4x4x1"),
        (PAGES + "CB = CB(:,:,7);", "line 7: a subscript is beyond the size 4x4x6"),
        (PAGES.replace(":,3)", ":,7)"), "user 3 is silent"),
        (PAGES + "CB = CB(:,:,:,[]);", "holds no codebook"),
        (PAGES[:-20], "line 6: '[' is never closed"),
    ],
    ids=lambda value: repr(value[-30:]),
)
def test_mistakes_in_scripts_are_named(tmp_path, text, cause):
    assert refused(written(tmp_path, "a.m", text), cause)
