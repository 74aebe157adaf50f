import os
import pickle

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from ldpc_oracles import HAMMING, alist_text, binary_rank

from scmadesign import load_code
from scmadesign.errors import InputError, TooLargeError
from scmadesign.formats.codes import loading, matrices
from scmadesign.link.coding import encoder

pytestmark = pytest.mark.filterwarnings("ignore::scmadesign.FormatNote")
TEXT = alist_text(HAMMING)
QUICK = settings(
    max_examples=60,
    deadline=None,
    derandomize=True,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)


@pytest.fixture
def load(tmp_path):
    def load(content):
        path = tmp_path / "mine.alist"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load_code(path)

    return load


@QUICK
@given(seed=st.integers(0, 2**32), padded=st.booleans(), density=st.sampled_from([0.05, 0.2, 0.5]))
def test_any_matrix_encodes_its_whole_null_space(load, seed, padded, density):
    random = np.random.default_rng(seed)
    width = random.integers(6, 60)
    matrix = (random.random((random.integers(1, width - 3), width)) < density).astype(int)
    matrix[0, :2] = 1
    dependent = random.integers(0, 2, (3, len(matrix))) @ matrix % 2
    matrix = random.permutation(np.vstack([matrix, dependent]))
    code = load(alist_text(matrix, padded))
    assert (code.info_bits, code.sent_bits) == (width - binary_rank(matrix), width)
    generator = code.encode(np.eye(code.info_bits, dtype=int))
    assert binary_rank(generator) == code.info_bits
    info = random.integers(0, 2, (code.info_bits, 70))
    words = code.encode(info)
    assert np.array_equal(words, generator @ info % 2) and not (matrix @ words % 2).any()
    decoded = code.decode(8.0 - 16.0 * words, 5)
    assert decoded.converged.all() and np.array_equal(decoded.bits, info)


@pytest.mark.parametrize(
    "content",
    [
        alist_text(HAMMING, padded=True),
        TEXT.replace("\n", "\r\n"),
        TEXT.replace("\n", "\r"),
        TEXT.replace("\n", " "),
        TEXT.replace(" ", "\t").replace("\n", " \n\n"),
        "# Hamming (7,4)\n" + TEXT.rstrip(),
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
    ],
)
def test_layout_does_not_change_the_code(load, content):
    assert load(content).fingerprint == load(TEXT).fingerprint != load(alist_text(HAMMING[:2])).fingerprint


def test_a_pickled_code_needs_no_file(load, tmp_path):
    code = load(TEXT)
    (tmp_path / "mine.alist").unlink()
    copy = pickle.loads(pickle.dumps(code))
    assert (copy, copy.name, copy.rate) == (code, "mine.alist", 4 / 7)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        (TEXT[:-4], "ends within the rows' lists"),
        (TEXT + "5\n", "line 15: the lists hold more numbers"),
        (TEXT.replace("3 4", "3 x", 1), "line 2: 'x' is not a number"),
        (TEXT.replace("3 4", "3 -4", 1), "line 2: an alist file holds no negative number: -4"),
        (TEXT.replace("4 4 4", "4 4 3"), "column weights sum to 12, but the row weights to 11"),
        (TEXT.replace("\n1 2\n", "\n1 9\n"), "line 5: .* up to 3, but one is 9"),
        (TEXT.replace("\n1 2\n", "\n1 1\n"), "line 5: column 1 lists row 1 twice"),
        (TEXT.replace("\n1 2\n", "\n1 3\n"), "line 5: column 1 lists row 3, which does not list it back"),
        (alist_text(np.eye(3)), "leave none for information"),
        ("0 0\n1 1\n1", "at least one column"),
        ("999999999 5\n1 1\n1", "the limit is"),
        (b"\x89PNG\r\n\x1a\n\0", "not text"),
    ],
)
def test_a_bad_file_gets_one_line(load, content, cause):
    with pytest.raises(InputError, match=rf"mine\.alist.*{cause}") as raised:
        load(content)
    assert str(raised.value).isprintable()


@QUICK
@given(place=st.integers(0, len(TEXT) - 1), inserted=st.text("0123456789 \n-.e", max_size=3))
def test_a_damaged_file_is_refused_or_still_the_same_code(load, place, inserted):
    try:
        code = load(TEXT[:place] + inserted + TEXT[place + 1 :])
    except InputError:
        return
    assert code == load(TEXT)


@pytest.mark.parametrize(
    ("module", "limit"), [(loading, "MAX_CODE_BYTES"), (matrices, "MAX_ONES"), (encoder, "MAX_SET_ASIDE")]
)
def test_size_limits(load, monkeypatch, module, limit):
    monkeypatch.setattr(module, limit, 5)
    with pytest.raises(TooLargeError):
        load(alist_text(np.random.default_rng(0).integers(0, 2, (30, 40))))


def test_what_is_not_a_file(tmp_path):
    for source, cause in (
        (tmp_path / "none", "no such file"),
        (tmp_path, "regular"),
        (os.devnull, "regular"),
    ):
        with pytest.raises(InputError, match=cause):
            load_code(source)
