from pathlib import Path
from typing import Annotated

import typer

from iotcad.cli import output
from iotcad.cli.options import CONFIG, Config, Json

PANEL = "Set up"


def command(
    file: Annotated[Path | None, typer.Argument(help="The same as --config.", show_default=False)] = None,
    config: Config = CONFIG,
    as_json: Json = False,
) -> None:
    """Check the config, with its drivers and secrets, and say what it means. Opens no device or connection."""
    from iotcad.config import load
    from iotcad.ingest.plugins import build_all
    from iotcad.service.alerts import transports
    from iotcad.store.db.opening import require_sqlite

    require_sqlite()
    loaded = load(file or config)
    loaded.document.require_content()
    drivers = build_all(loaded)
    transports.check(loaded)
    loaded.check_uplink()
    if not drivers:
        output.warn("it has no sources, so only `replay` and `import` can use it")
    if not any(source.discovers for source in loaded.sources.values()) and drivers:
        listed = [sensor for source in loaded.sources.values() for sensor in source.sensors]
        if unmatched := loaded.unmatched_hints(listed):
            output.warn(unmatched)
    if as_json:
        settings = loaded.model_dump()
        for name, driver in drivers.items():
            settings["sources"][name] |= driver.model_dump()
        output.print_json(settings)
        return
    output.say(f"{file or config} is valid. A row every {loaded.period:g} s.", "green")
    if not drivers:
        return
    output.say()
    output.table(
        ["source", "driver", "listed sensors", "other fields"],
        [
            (
                name,
                each.driver,
                len(each.sensors),
                f"discovered, up to {each.max_sensors}" if each.discovers else "ignored",
            )
            for name, each in loaded.sources.items()
        ],
    )
    named = [
        (loaded.sensor(sensor), each.field_of(name, sensor))
        for name, each in loaded.sources.items()
        for sensor in each.sensors
    ]
    if named:
        output.say()
        output.table(
            ["sensor", "field", "unit", "range", "location", "device", "role"],
            [
                (
                    s.name,
                    field,
                    s.unit,
                    s.range and "{:g} to {:g}".format(*s.range),
                    s.location,
                    s.device,
                    output.role(s.role or s.declared_role, s.role is not None),
                )
                for s, field in named
            ],
        )
