"""The commands and programs of the manual, run page by page as a reader would."""

import re
import shlex
from pathlib import Path

import pytest

from testbed.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"```(sh|python|toml)\n(.*?)```", re.DOTALL)

SCENE = re.search(r"```csv\n(.*?)```", (ROOT / "docs" / "bench-files.md").read_text("utf-8"), re.DOTALL)[1]
# Fewer points and trials than the pages ask for. The console and Dask never end, and have their own tests.
SHORTER = {
    "-20 to 20 step 10": "-20 to -10 step 10",
    "-60 to 60 step 5": "-30 to 10 step 40",
    "repeats = 2": "repeats = 1",
    "--trials 20": "--trials 1",
}
NOT_RUN = re.compile(r"irs-testbed console|--scheduler|^(?!irs-testbed|make demo)")


def read(page):
    text = page.read_text(encoding="utf-8")
    for asked, shorter in SHORTER.items():
        text = text.replace(asked, shorter)
    return text


def run_line(line, capsys):
    if line.startswith("make demo"):
        line = re.search(r"irs-testbed run .*", (ROOT / "Makefile").read_text(encoding="utf-8"))[0]
    words = shlex.split(line, comments=True)[1:]
    redirected = words[-2:-1] == [">"]
    capsys.readouterr()
    assert main(words[:-2] if redirected else words) == 0, (line, capsys.readouterr().err)
    if redirected:
        Path(words[-1]).write_text(capsys.readouterr().out, encoding="utf-8")


# That page's program is a module, which tests/testbed/test_plug_in.py installs and runs.
RUNNABLE = [
    page for page in PAGES if re.search("```(sh|python)", read(page)) and page.stem != "adding-a-device"
]


@pytest.mark.parametrize("page", RUNNABLE, ids=lambda page: page.name)
def test_a_pages_commands_and_programs_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "my-scenes").mkdir()
    (tmp_path / "my-scenes" / "room.csv").write_text(SCENE)
    text = read(page)
    if "demo.h5" in text and "make demo" not in text:
        run_line("make demo", capsys)
    for block in BLOCK.finditer(text):
        language, body = block.groups()
        if named := re.search(r"Save this as `(.*?)`.*\n\n$", text[: block.start()]):
            Path(named[1]).write_text(body, encoding="utf-8")
        elif language == "python":
            exec(body, {})
        elif language == "sh":
            for line in body.splitlines():
                if not NOT_RUN.search(line):
                    run_line(line, capsys)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings], (
                anchor
            )
