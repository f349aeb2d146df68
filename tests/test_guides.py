"""The first command of each guide, and its config, run as written on simulated files."""

import re
import shlex
import shutil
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
