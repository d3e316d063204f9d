"""Every example, and every command and snippet of the manual, that needs no third-party data."""

import re
import shutil
from pathlib import Path

import pytest
from cases import ENVIRONMENT, ROOT
from commands import PARHELM, run_command, run_script
from jupyter_client.manager import start_new_kernel

from parhelm.cli.commands import USAGES
from parhelm.cli.example import scripts
from parhelm.cli.launch import command_options

PAGES = {
    str(path.relative_to(ROOT)): path.read_text()
    for path in [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
}
BLOCK = re.compile(r"(?ms)^(?:<!-- not run: ([^\n]*) -->\n)?```(sh|python)\n(.*?)^```")
"""A block may follow a comment that says what it needs, and is then only checked for its options."""
FILES = "<!-- uses the files of docs/tutorial.md -->"
EXAMPLES = {name: path.read_text() for name, path in scripts().items()}


def blocks(page):
    return [(language, text) for needs, language, text in BLOCK.findall(PAGES[page]) if not needs]


@pytest.mark.parametrize("name", [n for n, text in EXAMPLES.items() if "third-party" not in text])
def test_an_example_draws_what_it_promises(name, run_here):
    run_here(f"example {name}")
    run_script(Path(f"{name}.sh").read_text())
    promised = set(re.findall(r"\w+\.(?:png|gif)", EXAMPLES[name])) or {"job.opts"}
    assert all(Path(picture).stat().st_size for picture in promised)


def test_the_examples_of_the_help(run_here):
    for line in (
        "model -builtin faulted -model_shape 31,11 -model_spacing 100 -output true.h5",
        "model -model true.h5 -smooth 150 -output start.h5",
        "model -model true.h5 -background start.h5 -output r.h5",
    ):
        run_here(line)
    Path("picks.sgt").write_text(
        "sx,sz,gx,gz,t\n"
        + "".join(
            f"{s},0,{s + x},0,{x / 1600}\n" for s in range(0, 999, 200) for x in (90, 200, 400)
        )
    )
    for key, usage in USAGES.items():
        command, *method = key.split()
        words = usage.example.split()
        run_command([command, *words, *["-method", *method] * len(method)], is_brief=True)
        assert "-output" not in words or Path(words[-1]).exists()


def run_page(page):
    names = {}
    for language, text in blocks(page):
        if language == "sh":
            run_script(text)
        else:
            exec(text, names)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page) and FILES not in PAGES[page]]
)
def test_a_page_runs(page, run_here):
    run_page(page)
    written = re.findall(r"-output (\S+)", "".join(text for _, text in blocks(page)))
    assert all(Path(name).exists() for name in written)
    if page == "docs/tutorial.md":
        home = Path.cwd()
        for other in [other for other, text in PAGES.items() if FILES in text]:
            shutil.copytree(home, home.with_name(Path(other).stem))
            with pytest.MonkeyPatch.context() as patch:
                patch.chdir(home.with_name(Path(other).stem))
                run_page(other)


def test_what_cannot_be_run_names_only_options_that_exist():
    texts = [text for page in PAGES.values() for _, _, text in BLOCK.findall(page)]
    for text in *texts, *EXAMPLES.values():
        for line in PARHELM.findall(text.replace("\\\n", " ")):
            names = set(re.findall(r" -([a-z]\w+)", line.partition("#")[0])) - {
                "options_file",
                "help",
            }
            assert names <= set(command_options(line.split()[0])), line


def test_a_notebook_shows_progress_and_pictures():
    cell = """
import parhelm
from parhelm.runtime import bars
bars.FIRST_DRAWN = 0
model = parhelm.builtin_model("gradient", (21, 11), 10)
parhelm.forward(model, parhelm.Survey([(20, 20)], [(150, 20)]), [10, 20])
parhelm.plot(model)
"""
    manager, client = start_new_kernel(env=ENVIRONMENT)
    messages = []
    try:
        client.execute_interactive(cell, timeout=120, output_hook=messages.append)
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)
    shown = [(message["msg_type"], message["content"].get("data")) for message in messages]
    kinds = [kind for kind, _ in shown]
    assert (kinds.count("display_data"), "stream" in kinds) == (1, False)
    assert '<progress value="1.000">' in dict(shown)["update_display_data"]["text/html"]
    assert "image/png" in dict(shown)["execute_result"]
