"""The manual's Python examples run, and its tables name every key."""

import re
from pathlib import Path

import pytest

from admm_grid.network.settings import InverterSettings
from admm_grid.study.settings import StudySettings

DOCS = Path(__file__).parents[2] / "docs"


@pytest.mark.parametrize("page", ["study.md", "policies.md"])
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for code in re.findall(r"```python\n(.*?)```", (DOCS / page).read_text(encoding="utf-8"), re.DOTALL):
        exec(code, names)
    assert names["result"].status == "converged"


def test_every_key_is_documented():
    text = (DOCS / "study.md").read_text(encoding="utf-8")
    tables = [getattr(table.annotation, "model_fields", {}) for table in StudySettings.model_fields.values()]
    assert [key for keys in (*tables, InverterSettings.model_fields) for key in keys if f"`{key}`" not in text] == []
