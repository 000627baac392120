"""Writes docs/cli.md from the commands' own help: python -m scripts.cli_reference

An option that several commands have in the same words is explained once, at the top of the page.
"""

from collections import Counter
from pathlib import Path

import typer.main

from iotcad.cli import build

PAGE = Path(__file__).parents[1] / "docs" / "cli.md"
HEAD = """\
# Commands

To look up a flag, find its command here, or run `iotcad COMMAND --help`. `iotcad --version` prints the version.
The exit status is 0 if done, 1 if failed, and 2 for bad usage or config.
"""
FILE_FLAGS = "[file flags](#flags-for-reading-files)"


def leaves(command, path):
    if not hasattr(command, "commands"):
        yield path, command
    for name, child in sorted(getattr(command, "commands", {}).items()):
        if not child.hidden:
            yield from leaves(child, f"{path} {name}")


def is_argument(parameter):
    return parameter.param_type_name == "argument"


def reads_files(parameter):
    return str(parameter.rich_help_panel).startswith("Reading files")


def usage(parameter):
    if is_argument(parameter):
        return parameter.metavar or parameter.name.upper()
    names = ", ".join([*parameter.opts, *parameter.secondary_opts])
    if parameter.is_flag:
        return names
    return f"{names} {parameter.metavar or '|'.join(getattr(parameter.type, 'choices', ())) or 'VALUE'}"


def item(parameter):
    notes = [parameter.help]
    if parameter.envvar:
        notes.append(f"Or `${parameter.envvar}`.")
    if parameter.default is not None and not isinstance(parameter.default, bool):
        notes.append(f"Default: `{parameter.default}`.")
    return f"- `{usage(parameter)}`: {' '.join(filter(None, notes))}"


def explained(command):
    """The parameters that get a line, here or among the shared ones."""
    shown = [parameter for parameter in command.params if not parameter.hidden and not reads_files(parameter)]
    return [parameter for parameter in shown if parameter.help or not is_argument(parameter)]


def shared_items(commands):
    """For each option's name, its commonest line, if several commands have that line."""
    uses = Counter((parameter.opts[0], item(parameter)) for command in commands for parameter in explained(command))
    shared = {}
    for (name, line), count in uses.most_common():
        if count > 1 and name.startswith("-"):
            shared.setdefault(name, line)
    return sorted(shared.values())


def section(path, command, shared):
    arguments = [usage(parameter) for parameter in command.params if is_argument(parameter)]
    own = [item(parameter) for parameter in explained(command) if item(parameter) not in shared]
    others = [f"`{parameter.opts[0]}`" for parameter in explained(command) if item(parameter) in shared]
    if any(map(reads_files, command.params)):
        others.append(FILE_FLAGS)
    summary = " ".join(command.help.split()) + (f" Takes {', '.join(others)}." if others else "")
    return [f"### {' '.join([path, *arguments])}", "", summary, "", *own, *([""] if own else [])]


def text():
    commands = {path.strip(): command for path, command in leaves(typer.main.get_command(build()), "")}
    shared = shared_items(commands.values())
    file_flags = [item(parameter) for parameter in commands["replay"].params if reads_files(parameter)]
    lines = [HEAD, "## Shared flags", "", *shared, "", "## The commands", ""]
    for path, command in commands.items():
        lines += section(path, command, shared)
    return "\n".join([*lines, "## Flags for reading files", "", "Ordinary files need none.", "", *file_flags, ""])


if __name__ == "__main__":
    PAGE.write_text(text(), encoding="utf-8")
