"""The docs' examples and the configs in deploy/, run as written."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.harness import as_csv
from tests.monitor.test_training import LOSS
from tests.monitor.watch.test_cleaning import pressure
from tests.monitor.watch.test_group import FLOW, HEAT, T

ROOT = Path(__file__).parents[1]


@pytest.fixture(autouse=True)
def files(tmp_path):
    (tmp_path / "case.csv").write_text(as_csv(enumerate(f"80,{x}" for x in pressure()), "t,HR,MAP"))
    rows = [(t, f"{FLOW[t]},{HEAT[t]},1") for t in T]
    (tmp_path / "rig.csv").write_text(as_csv(rows, "time,flow,temperature,point"))
    run = tmp_path / "lightning_logs" / "version_0"
    run.mkdir(parents=True)
    rows = [(10 * t, f"{1 / (t + 1)},{loss}") for t, loss in enumerate(LOSS)]
    (run / "metrics.csv").write_text(as_csv(rows, "step,train_loss,val_loss"))


@pytest.mark.parametrize("guide", ["anaesthesia", "rigs", "training"])
def test_the_command_gives_an_event(cli, guide):
    [command, *_] = re.findall(
        r"^stablewatch (.*)", (ROOT / f"docs/{guide}.md").read_text("utf-8"), re.M
    )
    assert cli(*shlex.split(command), "--until-stable", "--timeout", 60).status == 0


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)


@pytest.mark.parametrize(
    ("page", "said"),
    [
        ("README.md", "stable at 4.2"),
        (
            "docs/python.md",
            r"(?s)Certified: MAP.*stable since 2026-01-31 09:.*4.2\d K.*(5.9|6.0)\d K",
        ),
    ],
)
def test_the_python_examples_run(page, said):
    code = "import matplotlib; matplotlib.use('agg')\n" + "\n".join(blocks(page, "python"))
    done = subprocess.run([sys.executable, "-"], input=code, capture_output=True, encoding="utf-8")
    assert re.search(said, done.stdout), done.stdout + done.stderr
    assert done.returncode == 0


def test_the_example_for_river_stops_on_the_plateau():
    names = {"losses": LOSS}
    exec(blocks("docs/training.md", "python")[-1], names)
    assert names["detector"].stable


@pytest.mark.parametrize(
    "block",
    [*blocks("README.md", "console"), *blocks("docs/recordings.md", "console")],
    ids=lambda block: block.split()[3],
)
def test_a_real_run_prints_what_the_docs_show(cli, tmp_path, data, block):
    command, *shown = block.splitlines()
    words = shlex.split(command)[2:]
    shutil.copy(
        next(
            path for each in ("data/*", "field") for path in data.parent.glob(f"{each}/{words[1]}")
        ),
        tmp_path,
    )
    run = cli(*words)
    assert set(shown) <= {line.rstrip() for line in (run.stdout + run.stderr).splitlines()}


def test_the_command_for_a_study_writes_its_table(cli, tmp_path):
    (tmp_path / "cases").mkdir()
    shutil.copy(tmp_path / "case.csv", tmp_path / "cases")
    assert cli(*shlex.split(blocks("docs/recordings.md", "sh")[0])[1:]).status == 0
    assert "stable, certified" in (tmp_path / "results.csv").read_text("utf-8")


@pytest.mark.parametrize("name", ["rig.toml", "training.toml"])
def test_the_config_gives_an_event(cli, tmp_path, name):
    shutil.copy(ROOT / "deploy" / name, tmp_path)
    assert cli("run", name, "--until-stable", "--once").status == 0


def test_the_gateway_config_gives_an_event(start, broker, tmp_path):
    config = (ROOT / "deploy/anaesthesia.toml").read_text().replace("1883", str(broker.port))
    (tmp_path / "or.toml").write_text(config)
    agent = start("run", "or.toml", "--until-stable")
    agent.wait_for("subscribed")
    broker.publish(("or/3/vitals", {"timestamp": t, "map": x}) for t, x in enumerate(pressure(800)))
    assert agent.wait().status == 0
