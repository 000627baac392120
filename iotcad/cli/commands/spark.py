import shlex
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from iotcad.cli import output
from iotcad.cli.options import HERE, Full, Json, State, parse_duration
from iotcad.cli.reading import train_until_time, with_file_flags
from iotcad.errors import IotcadError, UsageError
from iotcad.ingest.files.options import Options
from iotcad.store.times import duration
from iotcad.text import counted

if TYPE_CHECKING:
    from iotcad.fleet.spark.scores import BatchResult

PANEL = "Fleet"
KINDS = ("EA", "SDA", "UNDETERMINED")

command = typer.Typer(help="Train, replay and score streams on Spark.", no_args_is_help=True)

_MASTER = "Such as spark://HOST:7077. Left out, all the cores of this machine."
_OWN_CONFIG = "Left out, the period and the model's settings stay as they were."
_SITES = "Each a recording, or a folder of one site's files."
_CONFIG = "For the sites whose folders have no config.yaml."
_UNTIL = "Train on what comes up to this time, and not before. Left out, each site learns as a live node would."
_INBOX = "Holds a folder for each site, into which whole files are moved."
_LEARN = "How much of each site's stream its forest is grown on. Left out, 2,880 periods."
_MULTIVARIATE = "Also score each site's sensors together, as the sensor *."
_CHECKPOINT = "A path or URL that all workers can write to. Left out, checkpoint/ in --out."

Master = Annotated[str | None, typer.Option("--master", metavar="URL", help=_MASTER)]


@command.command()
def train(
    full: Full = True,
    state: State = HERE,
    config: Annotated[Path | None, typer.Option("--config", metavar="FILE", help=_OWN_CONFIG)] = None,
    master: Master = None,
    as_json: Json = False,
) -> None:
    """Train one large site as `iotcad retrain` does, with a task for each cluster."""
    from iotcad.fleet.spark import session, training

    session.require(master)
    with output.progress("Training") as report:
        ended = training.train(state, config, full, master, report, output.warn)
    output.training(ended, as_json)


@command.command()
@with_file_flags
def replay(
    paths: Annotated[list[Path], typer.Argument(metavar="SITE...", help=_SITES, show_default=False)],
    out: Annotated[Path, typer.Option("--out", metavar="DIR", help="Gets a state folder for each site.")],
    train_until: Annotated[str | None, typer.Option("--train-until", metavar="TIME", help=_UNTIL)] = None,
    config: Annotated[Path | None, typer.Option("--config", metavar="FILE", help=_CONFIG)] = None,
    master: Master = None,
    as_json: Json = False,
    *,
    options: Options,
) -> None:
    """Replay many sites as `iotcad replay` does, with a task for each site."""
    from iotcad.fleet.spark import session, sites

    session.require(master)
    plan = sites.ReplayPlan(out.resolve(), options, train_until_time(train_until, options))
    found = sites.find(paths, config)
    with output.progress(f"Replaying {counted(len(found), 'site')}") as report:
        results = sites.replay_sites(found, plan, master, report, output.warn)
    if as_json:
        output.print_json(results)
    elif done := {name: result for name, result in results.items() if "error" not in result}:
        _show_sites(done, out)
    if failed := [f"{name}: {result['error']}" for name, result in results.items() if "error" in result]:
        raise IotcadError(output.literal("\n  ".join([f"{len(failed)} of {len(results)} sites failed", *failed])))


@command.command()
@with_file_flags
def stream(
    inbox: Annotated[Path, typer.Argument(metavar="INBOX", help=_INBOX, show_default=False)],
    out: Annotated[Path, typer.Option("--out", metavar="DIR", help="Gets windows.db, the log of scores.")],
    period: Annotated[str, typer.Option("--period", metavar="LENGTH", help="Between rows, such as 30s.")],
    learn_for: Annotated[str | None, typer.Option("--learn-for", metavar="LENGTH", help=_LEARN)] = None,
    once: Annotated[bool, typer.Option("--once", help="Take the files that are there, and stop.")] = False,
    multivariate: Annotated[bool, typer.Option("--multivariate", help=_MULTIVARIATE)] = False,
    checkpoint: Annotated[str | None, typer.Option("--checkpoint", metavar="URL", help=_CHECKPOINT)] = None,
    master: Master = None,
    *,
    options: Options,
) -> None:
    """Score every sensor's windows with iForestFS as files arrive. Started again, it goes on where it was."""
    from iotcad.fleet.spark import session
    from iotcad.fleet.spark import stream as job

    session.require(master)
    seconds = parse_duration(period, "--period")
    if not 0.01 <= seconds <= 86400:
        raise UsageError("--period: it must be from 0.01s to 1d")
    rows = round(parse_duration(learn_for, "--learn-for") / seconds) if learn_for else job.LEARN_ROWS
    source = job.Stream(inbox.resolve(), seconds, rows, options, multivariate)
    job.run(source, out, checkpoint, once, master, _show_batch, output.warn)
    output.say(f"Every file is taken. The scores are in {out / 'windows.db'}.")


def _show_sites(done: dict[str, dict[str, Any]], out: Path) -> None:
    rows = []
    for name, it in done.items():
        kinds = Counter(verdict["kind"] for verdict in it["verdicts"])
        models = sum(training["outcome"] == "ok" for training in it["trainings"])
        rows.append([name, it["sensors"], it["rows"], models, *(kinds[k] for k in KINDS), duration(it["seconds"])])
        untrained = ["no model was trained, so only dropouts and configured ranges were checked"] * (not models)
        for note in it["notes"] + untrained:
            output.warn(f"{name}: {note}")
    output.table(["site", "sensors", "rows", "trainings", *KINDS, "took"], rows)
    output.say(f"See a site's verdicts: iotcad verdicts --state {shlex.quote(str(out / next(iter(done))))}")


def _show_batch(outcomes: "list[BatchResult]") -> None:
    for it in outcomes:
        for name, _, late, problem in it.files:
            for text in filter(None, (problem, late and f"{counted(late, 'reading')} came too late")):
                output.warn(f"{Path(it.site, name)}: {text}")
    files = sum(len(it.files) for it in outcomes)
    lasting = [window[-1] for it in outcomes for window in it.windows]
    output.say(
        f"{counted(files, 'file')} from {counted(len(outcomes), 'site')}: "
        f"{counted(len(lasting), 'window')}, {sum(score > 1 for score in lasting):,} lastingly unfamiliar"
    )
