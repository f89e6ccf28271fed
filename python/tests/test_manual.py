"""The manual, followed as a reader would."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
TARGET = Path(os.environ.get("CARGO_TARGET_DIR", ROOT / "target")).resolve()
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(text):
    """The name that each is saved as, if any, its language and its code."""
    return re.findall(r"(?:as `([\w.]+)`:\n\n)?```(\w+)\n(.*?)```", text, re.DOTALL)


@pytest.mark.parametrize("name", ["room", "skull", "survey"])
def test_a_tutorial_runs_with_no_warning_and_leaves_the_files_that_it_names(tmp_path, name):
    text = (ROOT / "docs" / "tutorials" / f"{name}.md").read_text()
    folders = [str(TARGET / "release"), str(Path(sys.executable).parent), os.environ["PATH"]]
    env = os.environ | {"PATH": os.pathsep.join(folders), "PYTHONPATH": str(ROOT / "python"), "MPLBACKEND": "agg"}
    for file, language, code in blocks(text):
        if file:
            (tmp_path / file).write_text(code)
        else:
            assert language == "sh"
            ended = subprocess.run(["sh", "-ec", code], cwd=tmp_path, env=env, capture_output=True, text=True)
            assert ended.returncode == 0 and "warning" not in ended.stderr.lower(), ended.stderr
    named = re.findall(r"`(out/[^`]+)`", text)
    assert named and [path for path in named if not (tmp_path / path).exists()] == []


def test_the_first_python_example_runs():
    code = next(code for _, language, code in blocks((ROOT / "docs" / "python.md").read_text()) if language == "python")
    names = {}
    exec(code, names)
    assert names["result"].report["frequencies"][0]["estimated_error"] < 0.01


def test_every_link_has_its_target():
    def anchors(page):
        titles = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
        return [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]

    broken = []
    for page in PAGES:
        for link in re.findall(r'(?:\]\(|src=")(?!https?:)([^)" ]+)[)"]', page.read_text()):
            path, _, anchor = link.partition("#")
            target = page.parent / path if path else page
            if not target.exists() or anchor and anchor not in anchors(target):
                broken.append(f"{page.name}: {link}")
    assert broken == []
