"""The rules of docs/architecture.md that a program can check."""

import ast
import re
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

from prhmc.observables.registry import KINDS

PACKAGE = Path(__file__).parents[1] / "prhmc"
SOURCES = {path.relative_to(PACKAGE): path.read_text() for path in PACKAGE.rglob("*.py")}


def test_imports_point_one_way():
    uses = {}
    for path, text in SOURCES.items():
        layer = path.parts[0].removesuffix(".py")
        found = re.findall(r"^ *(?:from|import) prhmc\.(\w+)", text, re.MULTILINE)
        uses.setdefault(layer, set()).update({*found} - {layer})
    order = list(TopologicalSorter(uses).static_order())  # It raises if there is a cycle.
    assert order.index("statistics") < order.index("observables") < order.index("parameters")


def test_no_two_classes_have_one_name():
    nodes = (node for text in SOURCES.values() for node in ast.parse(text).body)
    names = Counter(node.name for node in nodes if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1 and name[0] != "_"] == []


def test_a_new_kind_of_measurement_is_two_files_and_a_line():
    for name, kind in KINDS.items():
        if not kind.released:
            code = (re.sub(r'(?s)""".*?"""|#[^\n]*', "", text) for text in SOURCES.values())
            homes = {str(p) for p, text in zip(SOURCES, code, strict=True) if name in text}
            assert homes == {
                f"observables/{name}.py",
                f"measure/{name}.py",
                "observables/registry.py",
            }
