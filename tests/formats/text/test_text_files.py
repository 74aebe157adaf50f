import json

import numpy as np
import pytest
from format_samples import (
    DEKA,
    blocks_text,
    exact,
    octave_text,
    on_graph,
    reads_as,
    refused,
    rows_text,
    script_text,
    written,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

import scmadesign as sd
from oracles import small_codebooks

GRAPH = sd.load("deka").graph
MINUS = "\N{MINUS SIGN}"


def spelled(pattern):
    """Write an entry from its real part, the sign of its imaginary part, and that part's size."""
    return lambda value: (
        pattern.format(value.real, "-+"[int(value.imag >= 0)], abs(value.imag)) if value else "0"
    )


def listing(codewords, header="user,resource,codeword,re,im", first=1, with_zeros=True):
    rows = [
        "{},{},{},{},{}".format(*np.add(place, first), value.real, value.imag)
        for place, value in np.ndenumerate(codewords)
        if value or with_zeros
    ]
    return "\n".join([header, *rows]) + "\n"


def aff3ct_text(codewords):
    pairs = rows_text(np.vstack(codewords), lambda value: f"{value.real} {value.imag}")
    return "{} {} {} \n".format(*codewords.shape) + pairs + "\n"


SAVED = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "unmarked UTF-16": lambda text: text.encode("utf-16-be"),
    "unmarked UTF-16 with minus signs": lambda text: text.replace("-", MINUS).encode("utf-16-le"),
    "UTF-32": lambda text: text.encode("utf-32"),
    "Windows": lambda text: text.replace("\n", "\r\n") + "\x1a",
    "old Mac": lambda text: text.replace("\n", "\r"),
    "converted twice": lambda text: text.replace("\n", "\r\r\n"),
    "double spaced": lambda text: text.replace("\n", "\n\n"),
    "padded": lambda text: "\n\n" + text.replace("\n", "  \n\t"),
    "no last line end": str.rstrip,
    "Unicode minus": lambda text: text.replace("-", MINUS),
    "dashes in a code page": lambda text: text.replace("-", "\N{EN DASH}").encode("cp1252"),
    "hard spaces": lambda text: text.replace(" ", "\N{NO-BREAK SPACE}"),
    "upper case": str.upper,
    "title": lambda text: "Table 2: 6 users, 4 resources, MED 0.94\n\n" + text,
    "Chinese comment": lambda text: ("% 码本表\n" + text).encode("gbk"),
    "Markdown fence": lambda text: f"```\n{text}```\n",
}
FORMS = {
    "blocks.txt": blocks_text,
    "blocks.csv": lambda codewords: blocks_text(codewords, between=", "),
    "entries.csv": listing,
    "aff3ct.cb": aff3ct_text,
    "script.m": script_text,
}


@pytest.mark.parametrize("name", FORMS)
@settings(max_examples=40)
@given(
    codebook=small_codebooks().filter(lambda one: min(one.users, one.resources) > 1),
    way=st.sampled_from([*SAVED]),
)
def test_any_codebook_saved_in_any_ordinary_way(tmp_path, name, codebook, way):
    assert reads_as(written(tmp_path, name, SAVED[way](FORMS[name](codebook.codewords))), codebook.codewords)


@pytest.mark.parametrize("way", SAVED)
def test_each_way_of_saving(tmp_path, way):
    for name, form in FORMS.items():
        assert reads_as(written(tmp_path, name, SAVED[way](form(DEKA))), DEKA)
    assert (
        sd.load_graph(written(tmp_path, "g.txt", SAVED[way](rows_text(GRAPH.matrix * 1, str) + "\n")))
        == GRAPH
    )


@pytest.mark.parametrize("between", ["  ", ",", ";", "\t", " | ", " & "])
@pytest.mark.parametrize(
    "pattern",
    ["{}{}{}i", "{} {} {}j", "{} {}{}i", "{}{}j{}", "{} {} i*{}", "{}{}1j*{}", "({}{}{}j)", "{:+e}{}{:E}*I"],
)
def test_spellings_of_a_number(tmp_path, pattern, between):
    text = blocks_text(DEKA, spelled(pattern), between)
    assert reads_as(written(tmp_path, "a.txt", text), DEKA)
    if between != ",":
        assert reads_as(written(tmp_path, "a.txt", text.replace(".", ",")), DEKA)


@pytest.mark.parametrize(
    "text",
    [
        "".join(f"User {j}\n{rows_text(user)}\n" for j, user in enumerate(DEKA, 1)),
        "".join(f"CB(:,:,{j}) =\n\n{rows_text(user)}\n\n" for j, user in enumerate(DEKA, 1)),
        blocks_text(DEKA, between=",").replace("\n\n", "\n,,,\n"),
        blocks_text(DEKA, lambda value: '"{}"'.format(exact(value).replace(".", ",")), ","),
        rows_text(np.vstack(DEKA)[:12]) + "\n\n" + rows_text(np.vstack(DEKA)[12:]),
        rows_text(np.vstack(DEKA)[:5]) + "\n\n" + rows_text(np.vstack(DEKA)[5:]),
        ",0,1,2,3\n"
        + "".join(f"{n},{rows_text([row], between=',')}\n" for n, row in enumerate(np.vstack(DEKA))),
        np.array2string(DEKA, max_line_width=200),
        "[" + rows_text(np.hstack(DEKA), row_end="; ") + "]",
        listing(DEKA, first=0),
        listing(DEKA, header=""),
        listing(DEKA, with_zeros=False),
        listing(DEKA, header='"User Index",Resource,Codeword,Real part,Imag'),
        "sep=;\n" + listing(DEKA).replace(",", ";").replace(".", ","),
        listing(DEKA).replace(",", "\t").replace("\n", "\tremark\n"),
        "\n".join(",".join(line.split(",")[::-1]) for line in listing(DEKA).splitlines()),
        listing(DEKA, header="user,resource,codeword,re,im\n,,,,") + "End of table\n",
        aff3ct_text(DEKA).replace("\n", " "),
        json.dumps({"CB": {"real": DEKA.real.tolist(), "imag": DEKA.imag.tolist()}, "snr": [1, 2]}),
        json.dumps(DEKA.tolist(), default=lambda value: {"re": value.real, "im": value.imag}),
        json.dumps({"users": [{"c": user} for user in DEKA.tolist()]}, default=lambda z: [z.real, z.imag]),
    ],
    ids=lambda text: repr(text[:24]),
)
def test_ways_of_laying_out_text(tmp_path, text):
    assert reads_as(written(tmp_path, "a.txt", text), DEKA)


def test_imaginary_entries_stay_apart_from_their_neighbours(tmp_path):
    text = "1 -1j j -1\n0 0 0 0\n\n0 0 0 0\n0.5 +0.5i -0.5i -0.5\n"
    assert reads_as(
        written(tmp_path, "a.txt", text), [[[1, -1j, 1j, -1], [0] * 4], [[0] * 4, [0.5, 0.5j, -0.5j, -0.5]]]
    )


def with_line(text, number, *replacement):
    lines = text.splitlines()
    return "\n".join([*lines[: number - 1], *replacement, *lines[number:]])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (with_line(blocks_text(DEKA), 7, "1 2j 3"), "line 7: expected 4 codewords, found 3"),
        (with_line(blocks_text(DEKA), 7), "line 6: expected a block of 4 rows for each user, found 3"),
        (with_line(blocks_text(DEKA), 1, "O.5 1 2 3"), "line 1: 'O.5' is not a number"),
        (with_line(blocks_text(DEKA), 1, "#DIV/0! 1 2 3"), "line 1: '#DIV/0!' is not a number"),
        (with_line(blocks_text(DEKA), 1, "(0.5) 1 2 3"), "line 1: '(0.5)' is not a number"),
        (with_line(blocks_text(DEKA), 1, "1,234 1 2 3"), "line 1: '1,234' has a comma"),
        (blocks_text(DEKA).replace("j", "k"), "line 1: '-0.33"),
        ("1.0e-03 *\n" + blocks_text(DEKA), "line 1: '1.0e-03*' is not a number"),
        ("Columns 1 through 4\n" + blocks_text(DEKA), "line 1: this display is wrapped"),
        ("1 -1j 2 -2j\n3 -1j 4 -2j\n", "line 1: '1 -1j' may be one number or two"),
        (with_line(listing(DEKA), 7), "no row for user 1, resource 2, codeword 2"),
        (
            with_line(listing(DEKA), 7, "1,1,1,0,0"),
            "line 7: user 1, resource 1, codeword 1 is also on line 2",
        ),
        (with_line(listing(DEKA), 7, "1,2,2.5,0,0"), "line 7: the codeword must be a small whole number"),
        (with_line(listing(DEKA), 7, "1,2,2,,0"), "line 7: a cell is empty"),
        (listing(DEKA).replace(".", ","), "line 2: expected 5 cells, found 7; with decimal commas"),
        (listing(DEKA, header="user,resource,codeword,re"), "line 1: expected one column 'im'"),
        (with_line(aff3ct_text(DEKA), 25), "need 192 numbers, found 184"),
        ("name,ebn0_db,ber\ndeka,6,0.01\n", "results, not a codebook"),
        ('[{"closest_pair": [[0, 1], [1, 0]], "ber": []}]', "results, not a codebook"),
        ('{"CB": [[1, 2], [3]]}', "lists of CB differ in length"),
        ('{"CB": [[1, 2], [3, null]]}', "None in CB is not a number"),
        ('{"CB": [[1, 2]], "CB": [[3, 4]]}', "'CB' appears twice"),
        ('{\n"CB": [[1, 2],]}', "line 2: not valid JSON"),
        ('{"format_version": 3, "package_version": "9"}', "format_version 3 is newer"),
    ],
    ids=lambda value: repr(value[-30:]),
)
def test_mistakes_are_named(tmp_path, text, cause):
    assert refused(written(tmp_path, "a.txt", text), cause)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["blocks.txt", "entries.csv", "aff3ct.cb"])
def test_no_lost_or_repeated_line_goes_unnoticed(tmp_path, name):
    codewords = on_graph(4, size=2)
    text = FORMS[name](codewords)
    for number, line in list(enumerate(text.splitlines(), 1))[1:]:
        for replacement in ([], [line, line]):
            path = written(tmp_path, name, with_line(text, number, *replacement))
            assert refused(path) if line else reads_as(path, codewords)


@pytest.mark.parametrize(
    "text",
    [
        "1,1,0\n0,1,1",
        "1;1;0;\n;;;\n0;1;1;",
        "1,0\t1,0\t0,0\n0,0\t1,0\t1,0",
        "1.000e+00 1.000e+00 0.000e+00\n0.000e+00 1.000e+00 1.000e+00",
        "Factor graph\n,U1,U2,U3\nR1,1,1,0\nR2,0,1,1",
        ",R1,R2\nUser 1,1,0\nUser 2,1,1\nUser 3,0,1",
        ",0,1,2\n0,1,1,0\n1,0,1,1",
        "[[1 1 0]\n [0 1 1]]",
        "[[true, true, false], [false, true, true]]",
        "[1 1 0; 0 1 1]",
        "K = 2;\nF = [1 1 0; ...\n 0 1 1];\nG = [2 3; 4 5];",
    ],
)
def test_graph_files(tmp_path, text):
    assert sd.load_graph(written(tmp_path, "g.txt", text)) == sd.FactorGraph([[1, 1, 0], [0, 1, 1]])


def test_graphs_from_arrays_and_binary_files(tmp_path):
    np.save(tmp_path / "g.npy", GRAPH.matrix)
    savemat(tmp_path / "g.mat", {"F": GRAPH.matrix, "CB": DEKA, "flag": 1})
    for source in (GRAPH, GRAPH.matrix, tmp_path / "g.npy", str(tmp_path / "g.mat")):
        assert sd.load_graph(source) == GRAPH


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1 1 0\n0 2 1", "line 2: a factor graph holds only 0 and 1, not 2"),
        ("1 1 0\n0 1", "line 2: expected 3 users, found 2"),
        ("1 1 0\nl 0 1", "line 2: 'l' is not a number"),
        ("1 0 0\n0 1 0", "user 3 is silent"),
        ("A = [1 0; 0 1]\nB = [1 1; 0 1]", "different 0/1 matrices, A, B"),
        ("F = [1 0; 0 1]\nF(1, 2) = rand", "line 2: rand"),
    ],
)
def test_mistakes_in_graph_files(tmp_path, text, cause):
    assert refused(written(tmp_path, "g.txt", text), cause, read=sd.load_graph)


def test_a_missing_graph_file(tmp_path):
    assert refused(tmp_path / "g.txt", "no such file", read=sd.load_graph)


@pytest.mark.parametrize("place", [(0,), (0, 0), (0, 0, 0), (0, 0, 0, 0)])
def test_a_null_at_the_start_of_a_json_array_does_not_drop_a_user(tmp_path, place):
    inner = nested = np.stack([DEKA.real, DEKA.imag], -1).tolist()
    for index in place[:-1]:
        inner = inner[index]
    inner[0] = None
    assert refused(written(tmp_path, "a.json", json.dumps({"CB": nested})), "CB")


def test_spaces_at_the_ends_of_octave_s_lines(tmp_path):
    text = octave_text("CB", DEKA.transpose(1, 2, 0)).replace("\n", " \n")
    assert reads_as(written(tmp_path, "a.txt", text), DEKA)


@pytest.mark.parametrize("label", ["tone\tone", "tone&nbsp;one", "tone; odd", "tone|odd"])
@pytest.mark.parametrize("place", [0, 2, 3])
def test_a_row_whose_label_holds_another_delimiter_is_not_lost(tmp_path, label, place):
    graph = sd.FactorGraph.standard(6, 4)
    rows = [
        ",".join([label if at == place else "tone", *map(str, row)])
        for at, row in enumerate(graph.matrix.astype(int))
    ]
    (tmp_path / "graph.csv").write_text("\n".join(["J=6; M=8,8,4,4,2,2", *rows]))
    assert sd.load_graph(tmp_path / "graph.csv") == graph
