"""Multicast with the user's own sequences, against the built-in precoders and closed forms."""

from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io

import scmadesign as sd
from scmadesign.antennas.multicast.own_sequences import load_sequences

QUICK = {"snr_db": 5, "max_bits": 4000, "workers": 1}
FLAGS = ("--snr", 5, "--max-bits", 4000, "--workers", 1, "--json")
ROWS = sd.sequences("ccs", 32, 6).sequences


def counts(curve):
    return curve.ber[0].user_bit_errors


@pytest.mark.parametrize(
    ("family", "count", "precoder", "paired"),
    [("golay", 1, "cs", None), ("ccs", None, "ccs", None), ("walsh-golay", None, "walsh-golay", True)],
)
def test_a_familys_sequences_give_its_precoders_counts(family, count, precoder, paired):
    found = sd.sequences(family, 32, count)
    own, built_in = sd.multicast(sequences=found, precoder=precoder, pair_columns=paired, **QUICK)
    assert (own.name, built_in.name, built_in.settings["antennas"]) == ("own", precoder, 32)
    assert counts(own) == counts(built_in) and sum(counts(own)) > 0


def test_a_complex_sequence_steers_its_beam_by_the_array_response():
    steering = np.exp(-2j * np.pi / np.sqrt(3) * np.sin(np.radians(20)) * np.arange(24))
    (curve,) = sd.multicast(
        sequences=steering, precoder="own", angle_deg=[20, -20], spread_deg=0, cells="single", **QUICK
    )
    towards, away = (point.ber for point in curve.ber)
    assert curve.settings["antennas"] == 24 and 3 * towards < away


@pytest.mark.parametrize("name", ["s.h5", "s.json", "bare.h5", "s.csv", "s.txt", "s.npy", "s.mat", "s.m"])
def test_the_command_reads_every_kind_of_file(cli, name):
    written = cli("sequences", "ccs", "--length", 32, "--count", 6, "-o", "s.h5", "--json")
    Path("s.json").write_text(written.out)
    with h5py.File("bare.h5", "w") as file:
        file["sequences"] = ROWS
    np.savetxt("s.csv", ROWS, "%+d", ",")
    np.savetxt("s.txt", ROWS / np.sqrt(32))
    np.save("s.npy", ROWS)
    scipy.io.savemat("s.mat", {"C": ROWS, "antennas": 32})
    Path("s.m").write_text("C = [" + ";\n".join(" ".join(map(str, row)) for row in ROWS) + "];\n")
    report = cli("multicast", "--sequences", name, "--precoder", "own", *FLAGS).json
    (expected,) = sd.multicast(sequences=ROWS, precoder="own", **QUICK)
    assert tuple(report["ber"][0]["user_bit_errors"]) == counts(expected)
    assert report["settings"]["sequences"] == expected.settings["sequences"]


def test_one_sequence_may_be_a_row_or_a_column():
    for shape in [(32,), (1, 32), (32, 1)]:
        assert np.array_equal(load_sequences(ROWS[0].reshape(shape)), ROWS[:1])


def test_a_run_does_not_resume_with_other_sequences(tmp_path):
    run = {"precoder": "own", "checkpoint": tmp_path / "run", **QUICK}
    sd.multicast(sequences=ROWS, **run)
    with pytest.raises(sd.InputError, match="sequences was"):
        sd.multicast(sequences=ROWS[::-1], resume=True, **run)


@pytest.mark.parametrize(
    ("rows", "flags", "words"),
    [
        (ROWS[:2], "", "2 sequences for 6 groups"),
        (np.tile(ROWS, (2, 1))[:8].T, "", "transpose"),
        (ROWS[:, :30], "", "length 30, which must be divisible by K = 4"),
        (ROWS[:, :24], "", "use --precoder own"),
        (ROWS > 0, "", "s.txt: the entries are 0 and 1"),
        (np.c_[1:7, ROWS], "", "entry 1 of sequence 2 has modulus 2"),
        (np.r_[ROWS[0, :31], np.nan], "", "found nan"),
        (np.ones((1, 2048)), "", "limit is 1024"),
        (ROWS, "--antennas 64", "leave out --antennas"),
    ],
)
def test_unusable_sequences_get_one_line(cli, rows, flags, words):
    np.savetxt("s.txt", rows, "%g")
    assert cli("multicast", "--sequences", "s.txt", *flags.split()).refused(words)


@pytest.mark.parametrize(
    ("sequences", "rule"),
    [
        (None, "precoder='own' needs sequences"),
        ([[1, -1], [1]], "differ in length"),
        ([], "expected numbers"),
        (np.ones((6, 8, 4)), "a row for each sequence"),
        ("missing.csv", "no such file"),
    ],
)
def test_refusals_in_python(sequences, rule):
    with pytest.raises(sd.InputError, match=rule):
        sd.multicast(sequences=sequences, precoder="own")


def test_a_sequence_file_is_no_codebook(cli):
    cli("sequences", "golay", "-o", "s.h5")
    assert cli("multicast", "s.h5").refused("sequences, not a codebook")
