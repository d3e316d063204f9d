"""Print the options reference: .venv/bin/python scripts/options_page.py > docs/options.md"""

from parhelm.cli.commands import COMMANDS
from parhelm.cli.help import command_module, headed_options
from parhelm.cli.job import Output

HEAD = """\
# Options

`scripts/options_page.py` makes this page from the options' declarations. `parhelm COMMAND -help`
lists one command's.

Lists are `3,4.5,6` or `first:last:step`. The command line wins over `-options_file`, and that over
`PETSC_OPTIONS`. PETSc's own options, such as `-ksp_*`, `-pc_*` and `-log_view`, work too. The exit
status is 0 when done, 2 when an input is refused, and 1 when a run fails."""


def main() -> None:
    tables, users = {}, {}
    for command in COMMANDS:
        headed = headed_options((*command_module(command).OPTIONS, Output))
        tables |= headed
        for heading in headed:
            users.setdefault(heading, []).append(f"`{command}`")
    print(HEAD)
    for heading, options in tables.items():
        print(f"\n## {heading}\n\nFor {', '.join(users[heading])}.\n")
        print("| option | meaning |\n| --- | --- |")
        for declared in options:
            cells = f"`{declared.usage}`", declared.description.replace("*", "\\*")
            print("| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |")


if __name__ == "__main__":
    main()
