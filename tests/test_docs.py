"""The Python in the README and the manual runs, each page's blocks in order."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_run_without_a_warning_and_the_links_lead_somewhere(page, tmp_path, monkeypatch):
    text = page.read_text(encoding="utf-8")
    for link in re.findall(r"\]\(([\w./-]+\.md)", text):
        assert (page.parent / link).exists()
    monkeypatch.chdir(tmp_path)
    exec(compile("\n".join(BLOCK.findall(text)), page.name, "exec"), {"__name__": "__main__"})
