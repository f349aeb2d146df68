"""The commands `check` and `suggest`."""

import pytest

from harness.process import as_csv, flat_rows
from stablewatch.core import Near, Tuning, stable_interval_test

NEAR = ("--near", 70, 1)


@pytest.fixture(autouse=True)
def files(tmp_path):
    (tmp_path / "flat.csv").write_text(as_csv(flat_rows(500)))
    (tmp_path / "high.csv").write_text(as_csv(flat_rows(500, level=75)))


def test_json_holds_the_result_of_the_python_function(cli):
    tuning = ("--tuning", "paper", "--block", 4, "--variance-bandwidth", "1min", "--seed", 3)
    run = cli("check", "flat.csv", *NEAR, "--for", 100, *tuning, "--json")
    options = {"seed": 3, "tuning": Tuning("random", "first", 4, 60, None, "paper", screen=False)}
    result = stable_interval_test([v for _, v in flat_rows(500)], Near(70, 1), 100, **options)
    [fields] = run.events
    assert run.status == 0
    for name, value in vars(result).items():
        assert fields[name] == pytest.approx(value, rel=1e-3)


def test_the_report_for_people(cli):
    run = cli("check", "high.csv", *NEAR, "--for", "100s")
    assert run.status == 1
    for word in ("not certified", "p-value", "with margin", "cross-valid"):
        assert word in run.stdout
    words = "check", "high.csv", "--near", 70, 50, "--for", "100s"
    certified = cli(*words)
    assert (certified.status, "best onset" in certified.stdout) == (0, False)
    assert "best onset" in cli(*words, "--onsets").stdout


def test_many_files_get_a_table_and_a_bad_one_stops_no_other(cli, tmp_path):
    (tmp_path / "empty.csv").write_text("time,value\n")
    run = cli("check", "*.csv", *NEAR, "--for", "all")
    assert run.status == 2
    assert "empty.csv has no samples" in run.stderr
    _, flat, high, total = run.stdout.splitlines()
    assert ("stable, certified" in flat, "not certified" in high) == (True, True)
    assert total == "1 of 3 certified."


def test_several_durations_and_tolerances_give_a_table_of_p_values(cli):
    run = cli("check", "high.csv", *NEAR, "--near", 70, 6, "--for", "0,100", "--for", "all")
    header, narrow, wide, _ = run.stdout.splitlines()
    assert header.split()[2:] == ["for", "0", "for", "100", "throughout"]
    assert (narrow.count("1.000"), wide.count("*")) == (3, 3)


def test_a_change_from_the_baseline(cli, tmp_path):
    (tmp_path / "step.csv").write_text(as_csv(flat_rows() + flat_rows(start=200, level=75)))
    options = ("--near", "baseline", 1, "--baseline", 0, "1min", "--change")
    [fields] = cli("check", "step.csv", *options, "--json").events
    assert fields["certified"]
    assert fields["onset"] == pytest.approx(200, abs=10)
    assert "no change certified" in cli("check", "flat.csv", *options).stdout


def test_a_few_late_rows_are_dropped_and_not_the_rest(cli, tmp_path):
    rows = flat_rows(600)
    (tmp_path / "late.csv").write_text(as_csv([*rows[:500], (495, 99), (496, 99), *rows[500:]]))
    run = cli("check", "late.csv", *NEAR, "--for", "all")
    assert (run.status, "left out 2 samples" in run.stderr) == (0, True)


def test_a_constant_has_no_bound_in_json_and_a_reason_in_words(cli, tmp_path):
    (tmp_path / "stuck.csv").write_text(as_csv((t, 70) for t in range(200)))
    [fields] = cli("check", "stuck.csv", *NEAR, "--for", 50, "--json").events
    assert (fields["certified"], fields["upper_bound"]) == (False, None)
    assert "give --resolution" in cli("check", "stuck.csv", *NEAR, "--for", 50).stdout


@pytest.mark.parametrize(
    ("name", "magic", "options"),
    [
        ("a.png", b"\x89PNG", "--spread 2 --for 100"),
        ("a.svg", b"<?xml", "--slope 1%/min --direction down --for all"),
        ("a.pdf", b"%PDF", "--near mean 0.1 --change"),
    ],
)
def test_plots_keep_names_as_text(cli, tmp_path, name, magic, options):
    (tmp_path / "$^$.csv").write_text(as_csv(flat_rows(500), r"time,$\oops$"))
    run = cli("check", "$^$.csv", "--value", r"$\oops$", *options.split(), "--plot", name)
    assert run.status in (0, 1)
    assert (tmp_path / name).read_bytes().startswith(magic)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("check flat.csv --near 70 1", "--for is missing"),
        ("check flat.csv --near 70 1 --for 1h", "longer than the recording"),
        ("check flat.csv --near 70 1 --for 9 --change", "takes no --for"),
        ("check flat.csv --near 70 1 --for 9 --folds 5", "--folds must be 'blocks' or 'random'"),
        ("check flat.csv --near 70 1 --for 9 --plot a.doc", "--plot must end in"),
        ("check flat.csv high.csv --near 70 1 --for 9 --plot a.png", "--plot draws one test"),
        ("check flat.csv high.csv --near 70 0 --for 9", "tolerance must be greater than 0"),
        ("check mqtt://127.0.0.1/a --near 70 1 --for 9", "use watch"),
    ],
)
def test_a_mistake_gets_one_sentence_and_status_2(cli, arguments, words):
    run = cli(*arguments.split())
    [sentence] = [line for line in run.stderr.splitlines() if "times are" not in line]
    assert (run.status, words in sentence) == (2, True)


def test_the_worked_examples(cli, data):
    pressure = data / "map/challenge2009_101b_1hz_tidy.csv"
    options = ("--value", "abp_mean_mmHg", "--between", 65, 80, "--for", "10min")
    assert cli("check", pressure, *options).status == 0

    cell = data / "battery/aboutenergy_LFP_25degC_Co20.csv"
    options = ("--time", "Time [s]", "--value", "U[V]", "--slope", "0.01/h", "--bandwidth", "30min")
    run = cli("check", cell, *options, "--for", "2h,5h,6h,7h,8h", "--json")
    assert [each["certified"] for each in run.events] == [True, True, True, False, False]


def test_the_pause_in_a_falling_loss_is_not_certified(cli, data):
    options = (
        "--value",
        "train_loss_step",
        "--slope",
        "5%/1000",
        "--for",
        5000,
        "--once",
        "--json",
    )
    run = cli("watch", data / "loss/lightning_pinn_v27_metrics.csv", *options)
    assert (run.status, run.events) == (0, [])
