import ast
import importlib
import pkgutil
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
MAY_IMPORT = {
    "sim": set(),
    "analyse": {"sim"},
    "instruments": {"sim"},
    "optimise": {"analyse", "instruments", "sim"},
    "validate": {"analyse", "instruments", "sim"},
    "studies": {"optimise", "validate", "analyse", "instruments", "sim"},
}


def imports(path):
    package = ["gradkit", *path.relative_to(ROOT).parts[:-1]]
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) + 1 - node.level] if node.level else []
            base += node.module.split(".") if node.module else []
            yield from ([*base, alias.name] for alias in node.names)


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_imports_run_one_way(folder):
    paths = list((ROOT / folder).rglob("*.py"))
    assert paths
    for path in paths:
        allowed = MAY_IMPORT[folder]
        if folder == "instruments" and not path.relative_to(ROOT).parts[1].startswith("virtual"):
            allowed = set()
        used = list(imports(path))
        assert {parts[1] for parts in used if parts[0] == "gradkit"} <= allowed | {folder}, path
        if folder != "studies":
            assert not {parts[0] for parts in used} & {"matplotlib", "rich", "typer"}, path


def test_the_api_page_lists_exactly_the_public_names():
    public = set()
    for folder in MAY_IMPORT:
        top = importlib.import_module(f"gradkit.{folder}")
        found = (each.name for each in pkgutil.walk_packages(top.__path__, f"{top.__name__}."))
        for name in (top.__name__, *(name for name in found if not name.endswith("__main__"))):
            module = importlib.import_module(name)
            for member in getattr(module, "__all__", ()):
                assert getattr(module, member).__doc__, f"{name}.{member}"
                public.add((name, member))
    sections = (ROOT / "docs" / "api.md").read_text("utf-8").split("\n## `")[1:]
    listed = {
        (section.partition("`")[0], member)
        for section in sections
        for member in re.findall(r"^\| `(\w+)`", section, re.MULTILINE)
    }
    assert listed == public


def test_help_loads_no_heavy_library():
    code = "import sys, gradkit.studies.cli; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert not set(loaded.stdout.split()) & {"numpy", "pandas", "pydantic", "numba", "optuna"}
