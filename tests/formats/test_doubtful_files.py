"""A reading needs evidence: files that look like one thing and may be another."""

import json
from itertools import product
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from format_samples import DEKA, LAYOUTS, load_noting, reads_as, refused, rows_text, script_text, written

import scmadesign as sd

CASES = Path(__file__).parent / "cases"
SHIFTS = np.loadtxt(CASES / "shifts_plain.csv", int, delimiter=",")
CHECKS = np.loadtxt(CASES / "reference_checks.txt", int)
ARRAY_CODE = np.outer([1, 2, 3], range(7)) % 7
QPSK = np.array([1, 1j, -1j, -1])
PAGES = script_text(DEKA, row_end="; ")
pytestmark = pytest.mark.filterwarnings("ignore::scmadesign.FormatNote")


def table(matrix, between=","):
    return rows_text(matrix, str, between) + "\n"


def numbered(matrix, first=1):
    return np.c_[np.arange(len(matrix)) + first, matrix]


# Codebooks


@pytest.mark.parametrize(("name", "med"), [("spreading_5x10.npy", 0.4034), ("spreading.mat", 0.6347)])
def test_signatures_are_refused_with_a_recipe_that_works(tmp_path, monkeypatch, name, med):
    with pytest.raises(sd.InputError, match="looks like K x J spreading signatures") as caught:
        sd.load(path := CASES / name)
    monkeypatch.chdir(tmp_path)
    signatures = np.load(path) if path.suffix == ".npy" else scipy.io.loadmat(path)["S"]
    exec(str(caught.value).split("as in ")[1].split(";")[0], {"np": np, "S": signatures, "points": QPSK})
    assert sd.med(sd.load("codebook.npy")) == pytest.approx(med, abs=5e-5)


@pytest.mark.parametrize("sizes", [(6, 4, 2), (10, 5, 2), (12, 6, 2), (20, 6, 3), (8, 4, 2), (16, 8, 2)])
def test_signatures_in_any_form_are_no_codebook(tmp_path, sizes):
    graph = sd.FactorGraph.standard(*sizes).matrix
    signatures = graph * np.exp(1j * np.arange(graph.size).reshape(graph.shape))
    for matrix in (signatures, signatures.T, signatures.real):
        np.save(tmp_path / "a.npy", matrix)
        assert refused(tmp_path / "a.npy", "spreading signatures")
        assert refused(written(tmp_path, "a.csv", rows_text(matrix, between=",")), "spreading signatures")


def test_signatures_as_pairs_are_no_real_codebook(tmp_path):
    signatures = np.load(CASES / "spreading_5x10.npy")
    pairs = np.stack([signatures.real, signatures.imag], axis=-1)
    assert refused(written(tmp_path, "a.json", json.dumps(pairs.tolist())), "signatures", "layout KJM")
    np.save(tmp_path / "a.npy", antipodal := signatures.real.T[:, :, None] * [1, -1])
    assert reads_as(tmp_path / "a.npy", antipodal)


def test_a_layout_overrules_the_look_of_signatures():
    assert sd.load(CASES / "spreading_5x10.npy", layout="K,J*M,M=2").users == 5


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("no_codebook.m", "script holds no codebook"),
        ("sequences.mat", "it holds no codebook"),
    ],
)
def test_a_refusal_gives_the_true_cause(name, words):
    with pytest.raises(sd.InputError, match=words) as caught:
        sd.load(CASES / name)
    assert "save" not in str(caught.value)


def test_row_numbers_do_not_become_a_user(tmp_path):
    rows = rows_text(LAYOUTS["K*M,J"](DEKA), between=",").split("\n")
    text = "\n".join(f"{number},{row}" for number, row in enumerate(rows, 1))
    assert refused(written(tmp_path, "a.csv", text), "may number the rows")


def test_all_users_with_equal_codewords_are_named(tmp_path):
    codewords = DEKA.copy()
    codewords[[1, 4], :, 3] = codewords[[1, 4], :, 0]
    np.save(tmp_path / "a.npy", codewords)
    assert "users 2, 5 have equal codewords" in load_noting(tmp_path / "a.npy")[1][1]


def test_text_in_a_mat_file_has_only_the_escapes_of_json(tmp_path):
    name = "M\u00fcller \U0001f600\n\\x41"
    sd.save(sd.load("deka").renamed(name), path := tmp_path / "a.mat")
    stored = scipy.io.loadmat(path, simplify_cells=True)
    assert stored["CB_info"]["name"] == r"M\u00fcller \ud83d\ude00\u000a\\x41"
    assert sd.load(path).name == json.loads(f'"{stored["CB_info"]["name"]}"') == name
    older = stored["CB_info"] | {"name": name.encode("unicode_escape").decode()}
    scipy.io.savemat(path, {"CB": stored["CB"], "CB_info": older})
    assert sd.load(path).name == name


# Scripts that go on to other files


def test_a_codebook_before_a_load_and_a_script_is_read_as_it_stood():
    codebook, (note,) = load_noting(CASES / "then_loads.m")
    assert sd.med(codebook) == pytest.approx(0.4712, abs=5e-5)
    assert "CB is read as it stood, but what line 7 or line 8 loads or runs might change it" in note


@pytest.mark.parametrize(
    "ending",
    [
        "load",
        "load J=6.mat",
        "load('H.mat'); K = size(CB, 1);",
        "library.setup",
        "run('simulate.m'); clear all",
        "eval('simulate');",
        "assignin('base', name, 2);",
        "for snr = 1:n, simulate; end",
    ],
)
def test_whatever_runs_unseen_is_named_in_the_note(tmp_path, ending):
    codebook, (note,) = load_noting(written(tmp_path, "a.m", f"{PAGES}{ending}"))
    assert np.array_equal(codebook.codewords, DEKA) and "what line 7 loads or runs" in note


@pytest.mark.parametrize(
    "ending",
    [
        "load a.mat CB",
        "load a.mat C*",
        "load -mat a.mat CB",
        "eval('CB = 2 * CB;');",
        "text = 'CB = 2 * CB;'; eval(text);",
        "simulate; CB = 2 * CB;",
        "simulate; CB(1) = rand;",
        "simulate; if loud, CB(1) = 0; end",
    ],
)
def test_a_codebook_that_is_named_or_changed_later_is_still_refused(tmp_path, ending):
    assert refused(written(tmp_path, "a.m", f"{PAGES}{ending}"), "line 7:")


def test_fields_graphs_and_codes_are_read_as_they_stood_too(tmp_path):
    path = written(tmp_path, "a.m", PAGES.replace("CB", "PAR.CB") + "setup\nPAR.runs = 3;")
    assert reads_as(path, DEKA)
    path = written(tmp_path, "a.m", "H = [1 1 0; 0 1 1];\nsimulate")
    with pytest.warns(sd.FormatNote, match="what line 2 loads or runs"):
        assert sd.load_graph(path).users == 3
    with pytest.warns(sd.FormatNote, match="what line 2 loads or runs"):
        assert sd.load_code(path).sent_bits == 3


def test_a_codebook_that_is_set_afresh_needs_no_such_note(tmp_path):
    _, (note,) = load_noting(written(tmp_path, "a.m", f"CB = 1;\nsetup\nCB = zeros(4, 4, 6);\n{PAGES}"))
    assert "as it stood" not in note


# Graphs


def test_a_graph_in_an_alist_file():
    graph = sd.load_graph(CASES / "graph.alist")
    assert list(map(graph.resources_of, range(6))) == [(0, 1), (0, 2), (0, 3), (1, 2), (1, 3), (2, 3)]


def test_a_graph_file_is_drawn(cli):
    Path("mine.txt").write_text("1 1 0\n0 1 1")
    assert cli("plot", "mine.txt", "--kind", "graph", "--json").json["codebooks"] == [{"name": "mine"}]
    assert "6 users on 4 resources" in sd.plot_graph(CASES / "graph.alist").get_title()
    assert "3 users on 2 resources" in sd.plot_graph([[1, 1, 0], [0, 1, 1]]).get_title()


# Codes


@pytest.mark.parametrize("name", ["plain", "numbered_header", "row_numbers"])
def test_numbers_of_rows_and_columns_are_no_shifts(name):
    code = sd.load_code(CASES / f"shifts_{name}.csv", lifting=27)
    assert (code.info_bits, code.sent_bits) == (324, 648) and code == sd.load_code(SHIFTS, lifting=27)


@pytest.mark.parametrize("source", [(SHIFTS, 27), (CHECKS, None), (ARRAY_CODE, 7), (ARRAY_CODE.T[:3], 7)])
def test_a_numbered_table_is_the_same_code_or_refused(tmp_path, source):
    matrix, lifting = source
    code, columns = sd.load_code(matrix, lifting=lifting), range(matrix.shape[1])
    numbers, names = ",".join(map(str, columns)), ",".join(f"c{column}" for column in columns)
    dashes = "\n" + ",".join("-" * (len(columns) + 1))
    bare = [(header, None) for header in ("", numbers, names)]
    headers = ["", numbers, f",{numbers}", f"row,{numbers}", names, f",{names}", f"row,{names}{dashes}"]
    for (header, first), between in product([*bare, *product(headers, (0, 1))], ",; \t"):
        text = f"{header}\n{table(matrix if first is None else numbered(matrix, first))}"
        try:
            assert sd.load_code(written(tmp_path, "a", text.replace(",", between)), lifting=lifting) == code
        except sd.InputError as error:
            assert "may number the" in str(error) and lifting, text


@pytest.mark.parametrize(
    "shifts",
    [ARRAY_CODE, numbered(SHIFTS[:3, :6] % 7), ARRAY_CODE.T[::-1], numbered(SHIFTS[:4])[:, ::-1] % 7],
)
def test_doubtful_shifts_are_read_below_the_line_that_the_refusal_gives(tmp_path, shifts):
    with pytest.raises(sd.InputError, match="below the line") as caught:
        sd.load_code(written(tmp_path, "a.txt", table(shifts)), lifting=7)
    path = written(tmp_path, "a.txt", f"{str(caught.value).split('`')[1]}\n{table(shifts)}")

    assert sd.load_code(path) == sd.load_code(shifts, lifting=7)


@pytest.mark.parametrize("between", ["Rate 2/3\n", "\n", "# Rate 2/3\n", table([range(24)])])
def test_a_second_table_is_not_joined_to_the_first(tmp_path, between):
    path = written(tmp_path, "a.csv", between + table(SHIFTS) + between + table(SHIFTS[:8]))
    assert refused(path, "a second table may start here", read=sd.load_code, lifting=27)


def test_a_matrix_in_bands_is_one_code_unless_a_title_divides_them(tmp_path):
    with pytest.warns(sd.FormatNote, match="from line 7 on"):
        code = sd.load_code(written(tmp_path, "a.txt", f"{table(CHECKS[:5])}\n{table(CHECKS[5:])}"))
    assert code == sd.load_code(CHECKS)
    path = written(tmp_path, "a.txt", f"{table(CHECKS[:5])}Another code\n{table(CHECKS[5:])}")
    assert refused(path, "line 7: a second table", read=sd.load_code)


def test_json_and_matrix_market(tmp_path):
    codes = [sd.load_code(CASES / name) for name in ("H_indented.json", "h.mtx", "reference_checks.txt")]
    assert [(code.info_bits, code.sent_bits) for code in codes] == [(21, 40), (21, 40), (15, 30)]
    scipy.io.mmwrite(tmp_path / "dense.mtx", CHECKS)
    scipy.io.mmwrite(tmp_path / "pattern.mtx", scipy.sparse.coo_array(CHECKS), field="pattern")
    written(tmp_path, "keys.json", json.dumps({"Z": 5, "H": CHECKS.tolist()}, indent=1))
    assert {sd.load_code(path).fingerprint for path in tmp_path.iterdir()} == {codes[2].fingerprint}


@pytest.mark.parametrize("lifting", [None, 5])
@pytest.mark.parametrize(
    ("content", "words"),
    [
        ((CASES / "nonbinary.alist").read_text(), "only binary codes"),
        ((CASES / "row_lists.dat").read_text(), "places of each check's ones"),
        ((CASES / "lifting_first.txt").read_text(), "Z, rows and columns; if so, write `6 3 5`"),
        ((CASES / "h.mtx").read_text()[:-20], "truncated Matrix Market"),
        ("%%MatrixMarket matrix array integer general\n99999 99999\n1", "over the limit"),
        (table(CHECKS * np.arange(1, 31)), "only binary codes"),
        (table(np.argwhere(CHECKS)), "places of each check's ones"),
        ("1 2 3 5\n1 2 4 6\n1 3 4 7", "places of each check's ones"),
        (table(CHECKS.reshape(-1, 1)), "flattened"),
        (f"H = {CHECKS.tolist()}", "flattened"),
    ],
    ids=lambda value: repr(value[:20]),
)
def test_what_is_no_table_of_shifts_is_never_lifted(tmp_path, content, words, lifting):
    with pytest.raises(sd.InputError, match=words) as caught:
        sd.load_code(written(tmp_path, "a.txt", content), lifting=lifting)
    assert "lifting" not in str(caught.value).removeprefix(str(tmp_path))


def test_an_empty_row_does_not_hide_a_generator_matrix():
    with pytest.warns(sd.FormatNote, match="like a generator matrix"):
        sd.load_code(CASES / "generator_extra_row.alist")


# Error rates


def test_the_trace_of_aff3ct_is_drawn(cli):
    (curve,) = cli("plot", CASES / "simulator_trace.txt", "--json").json["curves"]
    assert [(point["ebn0_db"], point["ber"]) for point in curve["ber"]] == [(4, 1e-1), (8, 1e-2)]


@pytest.mark.parametrize("command", ["plot a.csv", "plot a.csv --kind ber", "convert a.csv b.h5"])
@pytest.mark.parametrize("header", ["SNR,BER", "Es/N0 (dB),BER of MPA", "snr_db,bler"])
def test_rates_without_ebn0_are_called_rates(cli, command, header):
    Path("a.csv").write_text(f"{header}\n0,0.1\n2,0.01\n4,0.001\n6,0\n")
    assert cli(*command.split()).refused("a.csv", "error rates", "ebn0_db")


def test_a_title_that_mentions_the_ber_does_not_hide_a_codebook(tmp_path):
    assert reads_as(written(tmp_path, "a.txt", f"Designed for low BER\n{rows_text(np.hstack(DEKA))}"), DEKA)


def test_a_row_of_totals_is_no_curve(tmp_path):
    path = written(tmp_path, "a.csv", "name,ebn0_db,ber\nA,0,0.1\nA,2,0.01\nTotal,2,0.11\n")
    assert refused(path, "line 4", "totals", read=sd.load_results)
