"""The rules of docs/architecture.md that a reading of the source can check."""

import ast
import graphlib
from pathlib import Path

import pytest

import gpuvar as gv

PACKAGE = Path(gv.__file__).parent
NAMED_TUPLE_METHODS = {"_replace", "_asdict", "_fields", "_make"}
# These belong to Dask and to Python.
FOREIGN_NAMES = {"_meta", "_getframe", "_ActionsContainer"}


def module_name(path):
    parts = path.relative_to(PACKAGE.parent).with_suffix("").parts
    return ".".join(parts).removesuffix(".__init__")


PATHS = {module_name(path): path for path in PACKAGE.rglob("*.py")}
TREES = {name: ast.parse(path.read_text(encoding="utf-8")) for name, path in PATHS.items()}


def imports(name):
    """Yields (module, name) for each import from the package, even a deferred or typing one."""
    folder = PATHS[name].relative_to(PACKAGE.parent).parts[:-1]
    for node in ast.walk(TREES[name]):
        if isinstance(node, ast.ImportFrom) and node.level:
            base = ".".join([*folder[: len(folder) - node.level + 1], *filter(None, [node.module])])
            for alias in node.names:
                is_module = f"{base}.{alias.name}" in PATHS
                yield (f"{base}.{alias.name}", None) if is_module else (base, alias.name)


def is_private(name):
    return name.startswith("_") and not name.endswith("__")


def foreign_private_attributes(tree):
    """Returns the private attributes that a module uses on other objects but does not declare."""
    declared, used = set(), set()
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef):
            declared.add(node.name)
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            declared.add(node.id)
        elif isinstance(node, ast.Attribute) and is_private(node.attr):
            is_inherited = ast.unparse(node.value) in ("self", "cls", "super()")
            if is_inherited and isinstance(node.ctx, ast.Store):
                declared.add(node.attr)
            elif not is_inherited:
                used.add(node.attr)
    return used - declared - NAMED_TUPLE_METHODS - FOREIGN_NAMES


def test_there_is_no_import_cycle():
    graph = {name: {module for module, _ in imports(name)} for name in TREES}
    order = list(graphlib.TopologicalSorter(graph).static_order())
    assert order.index("gpuvar._core.engine") < order.index("gpuvar._estimands.mean")


def test_few_private_modules_are_loose():
    assert len([path for path in PACKAGE.glob("*.py") if is_private(path.stem)]) <= 4


@pytest.mark.parametrize("name", TREES)
def test_a_module_uses_no_private_name_of_another(name):
    assert not [imported for _, imported in imports(name) if imported and is_private(imported)]
    assert not foreign_private_attributes(TREES[name])


def test_that_check_sees_a_private_attribute():
    source = "def f(self, e):\n    self._mine = e._data\n    return e._mine"
    assert foreign_private_attributes(ast.parse(source)) == {"_data"}


def test_only_emit_warnings_warns():
    users = {name for name in TREES if ("gpuvar._utils.warnings", "warn") in imports(name)}
    assert users == {"gpuvar._core.emit"}


def test_the_tests_mirror_the_package():
    tests = Path(__file__).parent.parent
    for folder in {path.parent for path in PATHS.values()} - {PACKAGE}:
        top = folder.relative_to(PACKAGE).parts[0].lstrip("_")
        assert list((tests / top).glob("test_*.py")), top
