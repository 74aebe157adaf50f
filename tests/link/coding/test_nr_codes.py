import hashlib
import pickle

import numpy as np
import pytest

from scmadesign import load_code
from scmadesign.errors import InputError
from scmadesign.link.coding.encoder import Encoder
from scmadesign.link.coding.nr import choose_base_graph, choose_lifting, nr_checks

LIFTINGS = sorted(a << power for a in (2, 3, 5, 7, 9, 11, 13, 15) for power in range(8) if a << power <= 384)
# SHA-256 of the words that Sionna 2.2.0 gives for the bits in the test below. The sizes lie on both sides of
# the standard's thresholds for the base graph and the lifting size.
SIONNA_DIGESTS = {
    "nr:12/60": "115cc538e97496af",
    "nr:192/400": "0f34c000117c45f4",
    "nr:193/400": "a044d2b0c60c7551",
    "nr:292/320": "7f26eaf211693552",
    "nr:293/330": "bd03dd64aa498cb5",
    "nr:512/1024": "f539b992ae025a37",
    "nr:560/1500": "2e0f2d77d39a184c",
    "nr:561/1500": "7b6031a7dd48abb3",
    "nr:640/3200": "343d5272582aef8e",
    "nr:641/1000": "20e948901b0a79d7",
    "nr:670/1000": "f30039f7cbc7595d",
    "nr:671/1000": "0cf5582c84d07f51",
    "nr:3824/5800": "fb7fd94b87054baa",
    "nr:3825/5800": "a58fbed22a54e3f5",
    "nr:3840/15360": "2390bab82d20e2a2",
    "nr:8448/25344": "5828e7197e29adc4",
}


@pytest.mark.parametrize("name", SIONNA_DIGESTS)
def test_words_equal_sionnas(name):
    code = load_code(name)
    octets = np.frombuffer(hashlib.shake_128(b"ldpc").digest(code.info_bits), np.uint8)
    words = code.encode(np.unpackbits(octets).reshape(-1, 8))
    assert hashlib.sha256(words.tobytes()).hexdigest()[:16] == SIONNA_DIGESTS[name]


def test_every_lifting_size_gives_words_that_satisfy_their_checks():
    sizes = [(max(12, 6 * z if z <= 32 else 8 * z if z <= 64 else 10 * z), 2.1) for z in LIFTINGS]
    sizes += [(22 * z - 1, 1.3) for z in LIFTINGS if z >= 14] + [(560, 3), (640, 3), (3800, 2)]
    seen = set()
    for info_bits, stretch in sizes:
        sent_bits = int(info_bits * stretch)
        graph = choose_base_graph(info_bits, sent_bits)
        seen.add((graph, choose_lifting(graph, info_bits)))
        checks, _ = nr_checks(info_bits, sent_bits)
        info = np.random.default_rng(0).integers(0, 2, (info_bits, 3), np.uint8)
        words = Encoder(checks, info_bits).encode(info, np.arange(checks.width))
        assert np.array_equal(words[:info_bits], info)
        assert not np.bitwise_xor.reduceat(words[checks.members], checks.starts[:-1]).any()
    assert seen == {(2, z) for z in LIFTINGS} | {(1, z) for z in LIFTINGS if z >= 14}


def test_a_low_rate_repeats_the_word():
    words = load_code("nr:40/1000").encode(np.eye(40, dtype=int))
    period = 40 + 42 * 7 - 2 * 7
    assert words.any() and np.array_equal(words[period:], words[:-period])


def test_a_code_describes_itself_and_pickles():
    code = load_code(" NR:512/1024")
    assert (code.name, code.info_bits, code.sent_bits, code.rate) == ("nr:512/1024", 512, 1024, 0.5)
    assert pickle.loads(pickle.dumps(code)) == code != load_code("nr:512/1023")


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("nr:512", "write a 5G code as nr:INFO/SENT"),
        ("nr:0.5/1", "write a 5G code as nr:INFO/SENT"),
        ("nr:5/100", "from 12 to 8448"),
        ("nr:9000/18000", "from 12 to 8448"),
        ("nr:1024/512", "must exceed the number of information bits"),
        ("nr:512/999999999999", "at most 131072"),
        ("nr:4000/20000", "at most 3840 information bits"),
        ("nr:1000/1001", "rate is too high"),
        ("512/1024", "no such file; a code is nr:INFO/SENT"),
        (512, "a code is nr:INFO/SENT"),
    ],
)
def test_an_impossible_code_gets_one_line(source, cause):
    with pytest.raises(InputError, match=cause):
        load_code(source)


@pytest.mark.parametrize("name", ["nr:293/400", "nr:304/329", "nr:308/400", "nr:3825/7680", "nr:3840/7680"])
def test_a_base_graph_that_a_crc_would_change_gets_a_note(name):
    with pytest.warns(UserWarning, match="has base graph 1.* takes base graph 2"):
        load_code(name)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["nr:292/400", "nr:309/400", "nr:304/608", "nr:3841/7680"])
def test_other_codes_get_none(name):
    assert load_code(name).name == name
