"""What the name of a column or field says about its kind."""

import re
from functools import lru_cache

_LOSSES = {"loss", "losses", "nll"}
_ERRORS = {"error", "err", "mse", "mae", "rmse", "perplexity", "ppl", "cost", "objective", "bpb"}
_SCORES = {"accuracy", "acc", "auc", "auroc", "f1", "precision", "recall", "map", "iou", "miou"}
_SCORES |= {"dice", "bleu", "rouge", "score", "reward", "return", "psnr", "ssim", "r2", "top1"}
_VALIDATION = {"val", "valid", "validation", "eval", "evaluation", "test", "dev"}
_PRESSURES = {"abp", "art", "arterial", "bp", "ibp", "nbp", "nibp", "pressure", "press", "mmhg"}
_OTHER_PRESSURES = re.compile(r"sys|dia|sbp|dbp|cvp|pap|icp|pulse|airway|paw|venous|pulm|cuff")
_COUNTS = {
    "step",
    "iter",
    "iteration",
    "epoch",
    "batch",
    "sample",
    "index",
    "row",
    "frame",
    "cycle",
}
_NAMELESS = {"value", "val", "v", "x", "y", "reading", "data", "signal", "col", "column"}
_UNIT = re.compile(r"(.*?)\s*(?:[(\[]([^()\[\]]{1,12})[)\]]|, (\S{1,6})|_(mmHg|degC|rpm|k?Pa))\s*")


@lru_cache(maxsize=4096)
def words_in(name: str) -> tuple[str, ...]:
    """
    >>> words_in("Solar8000/ABPMean_2")
    ('solar8000', 'abp', 'mean', '2')
    """
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z]{2})|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", name[:200])
    return tuple(re.findall(r"[^\W_]+", spaced.lower()))


def is_loss(name: str) -> bool:
    words = set(words_in(name))
    return bool(words & _LOSSES) and not words & {"scale", "weight", "grad", "std"}


def is_score(name: str) -> bool:
    """Whether it is a metric that rises as a model gets better."""
    words = {each for word in words_in(name) for each in (word, word.rstrip("0123456789"))}
    return bool(words & _SCORES) and not words & (_LOSSES | _ERRORS)


def is_validation(name: str) -> bool:
    return not _VALIDATION.isdisjoint(words_in(name))


def is_gradient(name: str) -> bool:
    return any(word.startswith(("grad", "gnorm")) for word in words_in(name))


def is_quality(name: str) -> bool:
    """Whether it says how good the row's readings are, as OPC gateways and historians do."""
    return words_in(name) in (("quality",), ("status", "code"), ("data", "quality"))


def is_bad(quality: object) -> bool:
    return isinstance(quality, str) and quality.lstrip().lower().startswith(("bad", "uncertain"))


def is_count(name: str) -> bool:
    """Whether it counts steps of some kind, and so is not a time."""
    return bool(words := words_in(name)) and words[-1].removesuffix("s") in _COUNTS


def is_of_kind(name: str, preset: str, alone: bool = False) -> bool:
    """Whether it is the preset's signal. Of the only number in a file, less is asked."""
    words = set(words_in(name))
    if alone and all(word in _NAMELESS or word.isdecimal() for word in words):
        return True
    if preset == "loss":
        return is_loss(name) or bool(alone and words & _ERRORS)
    if _OTHER_PRESSURES.search(name.lower()):
        return False
    return bool(words & {"map", "mbp"} or (words & _PRESSURES and (alone or "mean" in words)))


def split_unit(title: str) -> tuple[str, str]:
    """
    >>> split_unit("Temp (°C)"), split_unit("val/loss")
    (('Temp', '°C'), ('val/loss', ''))
    """
    match = _UNIT.fullmatch(title[:200])
    unit = match and (match[2] or match[3] or match[4])
    return (match[1], unit) if match and unit and not unit.isdecimal() else (title, "")
