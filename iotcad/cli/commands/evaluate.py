from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated

import typer

from iotcad.cli import output
from iotcad.cli.options import Json, OptionalConfig, Period, load_with_period
from iotcad.cli.reading import Files, read_files, show_report, train_until_time, training_end, with_file_flags
from iotcad.errors import UsageError
from iotcad.ingest.files.options import Options
from iotcad.store.times import duration, iso

if TYPE_CHECKING:
    from iotcad.evaluate.scoring import RowScore
    from iotcad.evaluate.trial import Catches, Planting

PANEL = "Data"

_UNTIL = "Train on what comes up to and including this time, and score the rest. Left out: the middle of the recording."
_LABELS = "Score against this column, which is above 0 on anomalous rows, instead of planting incidents."
_SIZE = "How large planted incidents are, in standard deviations of each sensor. Lasting faults get a fraction."


@with_file_flags
def command(
    files: Files,
    train_until: Annotated[str | None, typer.Option("--train-until", metavar="TIME", help=_UNTIL)] = None,
    labels: Annotated[str | None, typer.Option("--labels", metavar="COLUMN", help=_LABELS)] = None,
    size: Annotated[float, typer.Option(min=0.1, max=1000, help=_SIZE)] = 3.0,
    seed: Annotated[int, typer.Option(min=0, help="Another seed plants other incidents.")] = 0,
    config: OptionalConfig = None,
    given_period: Period = None,
    as_json: Json = False,
    *,
    options: Options,
) -> None:
    """See what would be caught in your own recording, how fast, and at how many false alarms."""

    from iotcad.evaluate import lasting
    from iotcad.evaluate.setup import prepare
    from iotcad.evaluate.trial import with_labels, with_planted

    settings, until = load_with_period(config, given_period), train_until_time(train_until, options)
    with read_files(files, replace(options, keep=(*options.keep, labels)) if labels else options) as recording:
        if not as_json:
            show_report(recording.report, sensors=False)
        trial, truth = prepare(recording, settings, training_end(recording, settings, until), labels)
    if not trial.days:
        raise UsageError(f"--train-until: the recording ends at {iso(recording.end)}, which leaves nothing to score")
    period = trial.settings.period
    with output.progress("Evaluating") as report:
        scores = None if truth is None else with_labels(trial, truth, report)
        catches = with_planted(trial, size, seed, report) if truth is None else None
    if as_json:
        facts = {"period": period, "trained_rows": trial.first, "judged_days": trial.days}
        plan = {"size": size * lasting.SIZE_SHARE, "rows": lasting.ROWS, "rows_needed": lasting.SLOT_ROWS}
        output.print_json(facts | ({"labelled": scores} if scores else {"planted": catches, "lasting_faults": plan}))
        return
    output.say(
        f"Trained on {trial.first:,} rows of {duration(period)}, and scored the {duration(trial.days * 86400)} after.\n"
    )
    if scores:
        _show_labelled(scores, period, trial.days)
    if catches:
        _show_catches(catches, period)
        _show_lasting(catches, size, period, len(trial.history.times) - trial.first)
        _show_false_alarms(catches)


def _delay(rows: float | None, period: float) -> str:
    return "" if rows is None else duration(rows * period)


def _show_catches(results: "Mapping[str, Catches]", period: float) -> None:
    ours = next(iter(results.values()))
    lines: list[list[object]] = []
    for shape in (*ours.by_shape, "all"):
        own, *others = (result.by_shape.get(shape, result.total) for result in results.values())
        delay = _delay(own.median_delay_rows, period)
        lines.append([shape, own.planted, own.caught, own.told_apart, own.named, delay, *(it.caught for it in others)])
    names = list(results)[1:]
    output.table(["", "planted", "caught", "right kind", "right name", "median delay", *names], lines)


def _show_lasting(results: "dict[str, Planting]", size: float, period: float, scored_rows: int) -> None:
    from iotcad.evaluate.lasting import ROWS, SIZE_SHARE, SLOT_ROWS

    found = {name: it.lasting for name, it in results.items() if it.lasting}
    if not found:
        output.say(
            f"\nThe recording is too short for lasting faults: they need {SLOT_ROWS:,} rows "
            f"({duration(SLOT_ROWS * period)}) after those that are trained on, and it has {scored_rows:,}."
        )
        return
    output.say(
        f"\nLasting faults of about {size * SIZE_SHARE:g} standard deviations ({SIZE_SHARE:g} of --size), "
        f"each for {ROWS[0]:,} to {ROWS[1]:,} rows:",
        "bold",
    )
    _show_catches(found, period)


def _show_false_alarms(results: "dict[str, Planting]") -> None:
    (_, ours), *baselines = results.items()
    theirs = ", ".join(f"{name} {it.false_alarms_per_day:.1f}" for name, it in baselines)
    output.say(f"\nFalse alarms a day: {ours.false_alarms_per_day:.1f} ({theirs}).", "bold")
    output.say("Those are counted on the untouched recording, so they include whatever really happened in it.")


def _show_labelled(results: "dict[str, RowScore]", period: float, days: float) -> None:
    output.table(
        ["", "caught", "median delay", "false alarms a day", "precision", "recall", "F1", "normal rows in alarm"],
        [
            [
                name,
                f"{it.caught} of {it.incidents}",
                _delay(it.median_delay_rows, period),
                *(round(figure, 2) for figure in (it.false_alarms / days, it.precision, it.recall, it.f1)),
                f"{it.false_alarm_rate:.1%}",
            ]
            for name, it in results.items()
        ],
    )
    output.say("\nPrecision, recall and F1 count rows: one is called anomalous while a verdict is open.")
