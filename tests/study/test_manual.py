"""The manual's Python examples run, and its tables name every key."""

import re
from pathlib import Path
from typing import get_args

import pytest

from admm_grid.study.settings import StudySettings

DOCS = Path(__file__).parents[2] / "docs"


@pytest.mark.filterwarnings("ignore:::pandapower", "ignore:::pandas")
@pytest.mark.parametrize("page", ["study.md", "policies.md", "pandapower.md"])
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for code in re.findall(r"```python\n(.*?)```", (DOCS / page).read_text(encoding="utf-8"), re.DOTALL):
        exec(code, names)
    assert names["result"].status == "converged"


def keys_of(table):
    """Those of the tables inside it too, in place of their names."""
    for key, field in table.model_fields.items():
        inner = [kind for kind in (field.annotation, *get_args(field.annotation)) if hasattr(kind, "model_fields")]
        yield from keys_of(inner[0]) if inner else [key]


def test_every_key_is_documented():
    text = "".join(
        (DOCS / page).read_text(encoding="utf-8")
        for page in ("study.md", "simulation.md", "batteries.md", "transmission.md")
    )
    keys = list(keys_of(StudySettings))
    assert {"rating_mva", "between", "sigma_mw", "rating_scale"} <= set(keys)
    assert [key for key in keys if f"`{key}`" not in text and f"`[{key}]`" not in text] == []
