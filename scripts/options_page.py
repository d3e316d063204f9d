"""Print the options reference: .venv/bin/python scripts/options_page.py > docs/options.md"""

from parhelm.cli.commands import COMMANDS
from parhelm.cli.job import Output
from parhelm.cli.launch import command_module
from parhelm.runtime.options import declarations

HEAD = """\
# Options

`scripts/options_page.py` makes this page from the options' declarations. `parhelm COMMAND -help`
lists one command's.

Lists are `3,4.5,6` or `first:last:step`. The command line wins over `-options_file`, and that over
`PETSC_OPTIONS`. PETSc's own options, such as `-ksp_*`, `-pc_*` and `-log_view`, work too. The exit
status is 0 when done, 2 when an input is refused, and 1 when a run fails."""


def main() -> None:
    users: dict[type, list[str]] = {}
    for command in COMMANDS:
        for group in *command_module(command).OPTIONS, Output:
            # A group that extends others is shown as its parts, so that no option stands twice.
            for part in reversed(group.__mro__):
                if hasattr(part, "__dataclass_fields__") and vars(part).get("__annotations__"):
                    users.setdefault(part, []).append(f"`{command}`")
    print(HEAD)
    for group, commands in users.items():
        title = (group.__doc__ or "").splitlines()[0].rstrip(".")
        print(
            f"\n## {title}\n\nFor {', '.join(dict.fromkeys(commands))}.\n\n| option | meaning "
            "|\n| --- | --- |"
        )
        for declared in declarations(group):
            if declared.name in vars(group)["__annotations__"]:
                cells = f"`{declared.usage}`", declared.description.replace("*", "\\*")
                print("| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |")


if __name__ == "__main__":
    main()
