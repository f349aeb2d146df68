"""The settings that say what is asked of a signal."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal

from stablewatch.monitor.config.settings.declaration import Flag, Heading, Row, Table, setting

if TYPE_CHECKING:
    from stablewatch.monitor.config import parsers


class CriterionSettings(Table):
    """The settings that a watch and `check` share."""

    preset: Literal["map", "loss"] | None = setting(
        None,
        Flag(Heading.QUESTION, "NAME", "Ready settings: map or loss."),
        Row("[`map`](anaesthesia.md) or [`loss`](training.md): defaults for the other keys"),
        goes_to_watch=False,
    )
    value: parsers.Name | None = setting(
        None,
        Flag(
            Heading.QUESTION,
            "NAME",
            "Column or field to watch. If repeated, all must hold.",
            repeats="always",
        ),
        Row(
            "the column or field. Several `--value` make a group, in which all must hold",
            default="[the obvious one](inputs.md#which-value)",
        ),
        goes_to_watch=False,
    )
    between: tuple[parsers.Low, parsers.High] | None = setting(
        None,
        Flag(
            Heading.QUESTION,
            "LOW HIGH",
            "Stay in this range; an end may be none.",
            repeats="in check",
        ),
        Row("a [criterion](#criteria): the range to stay in"),
        goes_to_watch=False,
    )
    near: tuple[parsers.Reference, parsers.Amount] | None = setting(
        None,
        Flag(
            Heading.QUESTION,
            "REFERENCE TOLERANCE",
            "Stay within 0.5 of a number, a setpoint column, baseline or mean, or 2% of a number.",
            repeats="in check",
        ),
        Row("a criterion: a reference, and how far from it the trend may be"),
        goes_to_watch=False,
    )
    slope: parsers.ChangePerTime | None = setting(
        None,
        Flag(
            Heading.QUESTION,
            "RATE",
            "Change more slowly than 0.01/h, 0.02/1000 or 1%/1000.",
            repeats="in check",
        ),
        Row("a criterion: the limit on the smoothed rate of change, throughout the duration"),
        goes_to_watch=False,
    )
    drift: parsers.ChangePerTime | None = setting(
        None,
        Flag(
            Heading.QUESTION,
            "RATE",
            "The same on average over the window, as in 2/h or 1%/20.",
            repeats="in check",
        ),
        Row("a criterion: the limit on the average rate of change"),
        goes_to_watch=False,
    )
    spread: parsers.Amount | None = setting(
        None,
        Flag(
            Heading.QUESTION,
            "WIDTH",
            "Highest and lowest differ by less than 0.5 or 1%.",
            repeats="in check",
        ),
        Row("a criterion: the limit on a window's range, from lowest to highest"),
        goes_to_watch=False,
    )
    duration: parsers.LengthOrAll | None = setting(
        None,
        Flag(
            Heading.QUESTION,
            "DURATION",
            "90s, 10min, 2h, or a number in the times' own unit.",
            repeats="in check",
        ),
        Row(
            "how long the criterion must hold",
            default="required; for a drift, the rate's own length",
        ),
        key="for",
    )
    direction: Literal["both", "up", "down"] = setting(
        "both",
        Flag(Heading.QUESTION, "WAY", "Of a slope or drift that counts: up, down or both."),
        Row("with `up` or `down`, only change that way counts, for a slope or drift"),
        goes_to_watch=False,
    )
    mode: Literal["min", "max"] | None = setting(
        None,
        Flag(Heading.QUESTION, "WAY", "min or max: which way a metric improves."),
        Row(
            "`min` or `max`: [which way a metric improves](training.md#what-the-preset-does), "
            "for a slope or drift",
            default="by the metric's name",
        ),
        goes_to_watch=False,
    )
    below_lr: parsers.ShareOfPeak | None = setting(
        None,
        Flag(Heading.QUESTION, "SHARE", "Only at a learning rate under 5% of its peak, say."),
        Row(
            "only a plateau at "
            "[this share of the peak learning rate](training.md#the-learning-rate) counts"
        ),
    )
    after: parsers.Length | None = setting(
        None,
        Flag(
            Heading.QUESTION,
            "DURATION",
            "Certify nothing that begins within this much of the start.",
        ),
        Row(
            "nothing is certified that begins within this much of the stream's start, "
            "as in a warm-up",
            default="0",
        ),
    )
    baseline: tuple[parsers.Length, parsers.Length] | None = setting(
        None,
        Flag(Heading.QUESTION, "START END", "From the first sample on."),
        Row("the stretch that gives [a baseline](#a-baseline) for `near`"),
        goes_to_watch=False,
    )
    max_noise: parsers.Number | None = setting(
        None,
        Flag(Heading.QUESTION, "FLOAT", "Largest scatter around the trend.", word_type=float),
        Row(
            "a cap on the standard deviation around the trend that a window's readings showed. "
            "It has no error rate"
        ),
    )

    bandwidth: parsers.Length | None = setting(
        None,
        Flag(Heading.TEST, "DURATION", "Anything faster than this counts as noise."),
        Row(
            "the half-width of the smoothing window, which a drift lacks",
            default="[see below](#bandwidth-and-looks)",
        ),
    )
    alpha: parsers.Number = setting(
        0.05,
        Flag(Heading.TEST, "FLOAT", "Chance of a false certificate.", word_type=float),
        Row("the chance of a false certificate that you accept"),
    )
    calibration: parsers.Calibration | None = setting(
        None,
        Flag(Heading.TEST, "NAME", "sequential, or the paper's gaussian or gumbel."),
        Row("`gaussian` and `gumbel` hold `alpha` per look only, not per error span"),
    )
    max_gap: parsers.Length | None = setting(
        None,
        Flag(
            Heading.TEST, "DURATION", "Certify nothing across a longer gap.", default="bandwidth/2"
        ),
        Row(
            "nothing is certified across a longer gap. At most `bandwidth`",
            default="`bandwidth`/2, or 3.5 sampling intervals if longer",
        ),
    )
    resolution: parsers.Number | None = setting(
        None,
        Flag(Heading.TEST, "FLOAT", "Step of the readings.", default="learned", word_type=float),
        Row("the step of the readings, needed if they never change; 0 means exact"),
    )

    nan: parsers.NanRule | None = setting(
        None,
        Flag(Heading.BAD_READINGS, "RULE", "skip, discard or block.", default="by criterion"),
        Row(
            "whether NaN is a missing reading (`skip`), an artefact (`discard`), "
            "or ends the stable period (`block`). Infinity always blocks",
            default="`discard`; `block` for a slope or drift",
        ),
    )
    valid: tuple[parsers.Number, parsers.Number] | None = setting(
        None,
        Flag(Heading.BAD_READINGS, "LOW HIGH", "Discard the rest.", word_type=float),
        Row("an [artefact rule](anaesthesia.md#what-the-preset-sets): the range of true readings"),
    )
    max_rate: parsers.ChangePerTime | None = setting(
        None,
        Flag(Heading.BAD_READINGS, "RATE", "Discard what jumps faster, as in 10/s."),
        Row("an artefact rule: readings that jump faster than this are discarded"),
    )
    flatline: parsers.Length | None = setting(
        None,
        Flag(
            Heading.BAD_READINGS,
            "DURATION",
            "Equal readings for this long are stuck; with 0, none ever are.",
        ),
        Row(
            "equal readings for this long mean a stuck sensor, whatever came before. "
            "With 0, no sensor counts as stuck",
            default="[judged from the readings](method.md#stuck-sensors)",
        ),
    )
    max_discarded: parsers.Number = setting(
        0.1,
        Flag(Heading.BAD_READINGS, "FLOAT", "Share of a window.", word_type=float),
        Row("the share of a window's samples that the artefact rules may discard"),
    )
