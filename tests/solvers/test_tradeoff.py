import csv
import itertools
from concurrent.futures import ThreadPoolExecutor

import pytest

import scmadesign as sd

SMALL = {"users": 3, "resources": 2, "points": 4, "starts": 20}


def front(limit, threads=1, **options):
    with ThreadPoolExecutor(threads) as executor:
        return sd.tradeoff(limit, executor=executor, **SMALL | options)


@pytest.mark.parametrize(
    ("limit", "sign", "figure", "tightest"), [("mpd", 1, "mpd", 0.999), ("papr", -1, "papr_db", 1e-9)]
)
def test_no_point_is_dominated_and_the_figures_are_exact(limit, sign, figure, tightest):
    points = front(limit)
    for looser, tighter in itertools.pairwise(points):
        assert looser.med > tighter.med
        assert sign * getattr(looser, figure) < sign * getattr(tighter, figure)
    for point in points:
        exact = sd.measure(point.codebook)
        assert (point.med, point.mpd, point.papr_db) == pytest.approx((exact.med, exact.mpd, exact.papr_db))
    assert points[0].med > 1.17
    assert sign * getattr(points[-1], figure) >= sign * tightest


@pytest.mark.slow
def test_a_resumed_front_on_other_workers_is_the_same(tmp_path):
    calls = iter(range(30))

    def stop(_):
        if next(calls, None) is None:
            raise KeyboardInterrupt

    with pytest.raises(sd.Interrupted) as interruption:
        front("mpd", checkpoint=tmp_path / "state", progress=stop)
    assert interruption.value.partial
    resumed = front("mpd", threads=3, checkpoint=tmp_path / "state", resume=True)
    assert [point.codebook for point in resumed] == [point.codebook for point in front("mpd")]


def test_the_command_writes_codebooks_a_table_and_a_picture(cli, tmp_path):
    records = cli("tradeoff", "--levels", "0,0.8", "--starts", 2, "--workers", 1, "-o", "out", "--json").json
    assert [sd.med(record["output"]) for record in records] == pytest.approx(
        [record["med"] for record in records]
    )
    with (tmp_path / "out" / "front.csv").open() as table:
        assert [float(row["mpd"]) for row in csv.DictReader(table)] == [record["mpd"] for record in records]
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == [
        "front.csv",
        "front.png",
        "point-1.h5",
        "point-2.h5",
    ]
    assert cli("tradeoff", "-o", "out").refused("front.csv", "--force")


def test_force_leaves_nothing_of_an_earlier_front(cli, tmp_path):
    (folder := tmp_path / "out").mkdir()
    for name in ("point-2.h5", "point-11.h5", "front.png", "point-mine.h5"):
        (folder / name).touch()
    command = "tradeoff --J 2 --levels 0 --starts 1 --workers 1 -o out --plot out/new.svg"
    assert cli(*command.split()).refused("point-2.h5", "--force")
    assert cli(*command.split(), "--force").status == 0
    assert {path.name for path in folder.iterdir()} == {"front.csv", "new.svg", "point-1.h5", "point-mine.h5"}


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--limit ber", "mpd, papr"),
        ("--points 1", "at least 2"),
        ("--points 3 --levels 0.5", "not both"),
        ("--levels 2", "cannot be met"),
        ("--J 28 --K 8", "48 bits"),
        ("--plot front.xyz", ".png"),
        ("--style gothic", "ieee"),
        ("-o no/such", "folder"),
    ],
)
def test_bad_input_is_refused_and_leaves_nothing(cli, tmp_path, arguments, cause):
    assert cli("tradeoff", *arguments.split()).refused(cause)
    assert not list(tmp_path.iterdir())
