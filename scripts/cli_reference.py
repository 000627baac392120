"""Writes docs/cli.md from the commands' own help: python -m scripts.cli_reference"""

from pathlib import Path

import typer.main

from iotcad.cli import build

PAGE = Path(__file__).parents[1] / "docs" / "cli.md"
HEAD = """\
# Commands

To look up a flag, find its command here, or run `iotcad COMMAND --help`. `iotcad --version` prints the version.
The exit status is 0 if done, 1 if failed, and 2 for bad usage or config.
"""


def leaves(command, path):
    if not hasattr(command, "commands"):
        yield path, command
    for name, child in sorted(getattr(command, "commands", {}).items()):
        if not child.hidden:
            yield from leaves(child, f"{path} {name}")


def row(parameter):
    names = ", ".join([*parameter.opts, *parameter.secondary_opts])
    if parameter.param_type_name == "argument":
        names = argument(parameter)
    elif not parameter.is_flag:
        names += " " + (parameter.metavar or "|".join(getattr(parameter.type, "choices", ())) or "VALUE")
    notes = [parameter.help]
    if parameter.envvar:
        notes.append(f"Or `${parameter.envvar}`.")
    if parameter.default is not None and not isinstance(parameter.default, bool):
        notes.append(f"Default: `{parameter.default}`.")
    return "| " + " | ".join(cell.replace("|", r"\|") for cell in (f"`{names}`", " ".join(filter(None, notes)))) + " |"


def argument(parameter):
    return parameter.metavar or parameter.name.upper()


def table(parameters):
    rows = [row(it) for it in parameters if not it.hidden and (it.help or it.param_type_name == "option")]
    return ["| argument | meaning |", "| --- | --- |", *rows, ""] if rows else []


def text():
    lines, file_flags = [HEAD], []
    for path, command in leaves(typer.main.get_command(build()), "iotcad"):
        shared = [it for it in command.params if str(it.rich_help_panel).startswith("Reading files")]
        arguments = [argument(it) for it in command.params if it.param_type_name == "argument"]
        lines += [f"## {path}", "", f"`{' '.join([path, *arguments])}`: {' '.join(command.help.split())}", ""]
        lines += table([it for it in command.params if it not in shared])
        if shared:
            lines += ["It also takes the [flags for reading files](#flags-for-reading-files).", ""]
            file_flags = shared
    return "\n".join([*lines, "## Flags for reading files", "", "Ordinary files need none.", "", *table(file_flags)])


if __name__ == "__main__":
    PAGE.write_text(text(), encoding="utf-8")
