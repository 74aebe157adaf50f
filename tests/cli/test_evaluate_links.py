"""`scmadesign evaluate` with a code, a rate, importance sampling and a real receiver."""

import pytest

QUICK = ("--max-bits", "2e4", "--workers", 1)
CODED = ("--code", "nr:40/100", *QUICK)


def test_a_coded_curve_says_how_long_a_fade_lasts(cli):
    fading = ("--channel", "flat-uplink", "--fade-blocks", 5)
    outcome = cli("evaluate", "chen", "--ebn0", "4,30", *fading, "--per-user", *CODED)
    for words in (
        "40 information bits, 100 bits sent",
        "fades of 5 blocks",
        "wrong frames",
        "FER of each user",
    ):
        assert words in outcome.out


def test_the_target_follows_the_metric(cli):
    command = ("evaluate", "chen", "huang", "--ebn0", "3,6", "--target-ber", 0.3, "--metric", "fer", *CODED)
    chen, huang = cli(*command, "--json").json
    assert chen["target_fer"] == 0.3 and 3 < chen["required_db"] < 6
    assert chen["gain_db"] == pytest.approx(huang["required_db"] - chen["required_db"])
    assert {"fer", "fer_low", "fer_high", "frame_errors", "frames"} <= chen["ber"][0].keys()
    assert "Eb/N0 (dB) for FER 0.3" in cli(*command).out


def test_a_rate_gives_the_threshold_and_each_user_s_information(cli):
    command = ("evaluate", "chen", "--rate", 0.5, "--esn0", 4, "--iterations", 4, "--workers", 1)
    (record,) = cli(*command, "--json").json
    assert min(record["user_information"]) == pytest.approx(0.5) and record["information"][0]["esn0_db"] == 4
    assert f"{record['threshold_db']:.2f}" in cli(*command).out


@pytest.mark.slow
def test_importance_sampling_is_named_and_marks_a_point_that_ran_out_of_bits(cli):
    command = ("evaluate", "huawei", "--ebn0", 18, "--workers", 1)
    outcome = cli(*command, "--sampling", "importance")
    assert outcome.err == "" and "importance sampling" in outcome.out and "e-08" in outcome.out
    outcome = cli(*command, "--sampling", "importance", "--max-bits", 600)
    assert "effective sample size" in outcome.err and "? marks" in outcome.out


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--user-powers", "0,3"], "--user-powers needs one value for each of the 6 users"),
        (["--csi-error", 1], "--csi-error must be below 1"),
        (["--csi-error", -0.1], "--csi-error must be at least 0"),
        (["--ebn0", 3, "--esn0", 6], "--ebn0 or --esn0, not both"),
        (["--sampling", "importance", "--code", "nr:40/100"], "--sampling importance is for uncoded links"),
        (["--sampling", "clever"], "unknown sampling"),
        (["--precision", 0], "--precision must be above 0"),
        (["--decoder-iterations", 5], "--decoder-iterations applies only with --code"),
        (["--rate", 1.5], "code rate must be below 1"),
        (["--rate", 0.5, "--plot", "a.png"], "--rate alone counts no errors"),
        (["--no-ber", "--code", "nr:40/100"], "--code applies only to a simulation"),
    ],
)
def test_bad_input_gets_one_line(cli, arguments, words):
    assert cli("evaluate", "chen", *arguments).refused(words)
