"""docs/python.md says what the client does."""

import re
from pathlib import Path

from clients import run_python

import cxstore
from cxstore._frontend import _STORE_SETTINGS

MANUAL = (Path(__file__).parents[3] / "docs/python.md").read_text(encoding="utf-8")


def test_the_examples_print_what_their_comments_show(tmp_path):
    program = "".join(re.findall(r"^```python\n(.*?)^```", MANUAL, re.DOTALL | re.MULTILINE))
    shown = re.findall(r"^# (.*)", program, re.MULTILINE)
    assert len(shown) == program.count("print(") > 0
    assert run_python(program, cwd=tmp_path).splitlines() == shown


def test_it_names_every_method_error_and_setting():
    methods = [f"`{name}(" for name in vars(cxstore.Client) if not name.startswith("_")]
    errors = [f"`{name}`" for name in cxstore.__all__ if name.endswith("Error")]
    assert [name for name in [*methods, *errors, *_STORE_SETTINGS] if name not in MANUAL] == []
