"""Every command that is printed, on every real recording and small case, does what it says."""

import re
import shlex

import pytest

from tests.commands import certifies, invoke, printed
from tests.conftest import DATA

pytestmark = pytest.mark.recordings

SHARED = DATA.parent
SHORTHANDS = {"MAP": "--preset map --once", "LOSS": "--preset loss --drift 1%/20 --once"}
NO_DATA = (".md", ".py", ".sh", ".toml", ".dat")


def files(*patterns):
    found = (path for each in patterns for path in sorted(SHARED.glob(each)))
    return [str(path.relative_to(SHARED)) for path in found if path.suffix not in NO_DATA]


def listed_cases():
    """The commands of the cases' tables, with their folders."""
    index = SHARED / "cases/README.md"
    for section in index.read_text("utf-8").split("\n## ")[1:] if index.exists() else ():
        folder = section.partition("/")[0]
        for row in re.findall(r"^\|(.*?)\|", section, re.M):
            for command in re.findall(r"`((?:watch|check) [^`]*)`", row):
                words = shlex.split(" ".join(SHORTHANDS.get(e, e) for e in command.split()))
                if (SHARED / "cases" / folder / words[1]).is_file():
                    yield pytest.param(folder, words, id=command)


def follow(run):
    promised = "gives no certificate" not in run.text
    for words in printed(run.text):
        assert certifies(words) == promised, run.text


@pytest.mark.parametrize("name", files("data/*/*", "field/*", "corpus/*/*", "cases/*/*"))
def test_a_bare_file_gets_an_answer_or_one_question(name):
    run = invoke(SHARED / name)
    if run.status:
        assert name.startswith("cases/"), run.text
        assert run.text.splitlines()[-1].startswith("stablewatch: ")
    else:
        assert len(printed(run.text)) == 1
        follow(run)


@pytest.mark.parametrize(
    "name", files("data/[blr]*/*", "field/*.csv", "field/*.log", "corpus/rigs/*")
)
def test_a_question_that_is_too_strict_gets_only_advice_that_works(name):
    [words] = printed(invoke(SHARED / name).text)
    place = words.index("--drift") + 1
    amount, rest = re.fullmatch(r"([\d.]+)(.*)", words[place]).groups()
    words[place] = f"{float(amount) / 20:g}{rest}"
    for command in (words, ["check", *words[1:-1]]):
        follow(invoke(*command))


@pytest.mark.parametrize(("folder", "words"), [*listed_cases()])
def test_the_advice_on_a_case_works(folder, words, monkeypatch, tmp_path):
    for each in (SHARED / "cases" / folder).iterdir():
        (tmp_path / each.name).symlink_to(each)
    monkeypatch.chdir(tmp_path)
    follow(invoke(*words, *["--once"] * (words[0] == "watch")))
