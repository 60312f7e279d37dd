"""What importing costs, how the packages are layered, and that public names are documented."""

import ast
import inspect
import subprocess
import sys
from pathlib import Path

import pytest

import sleepapnea as sa

ROOT = Path(sa.__file__).parent
LAYERS = [
    ["_files", "_parallel", "_params", "_pipelines", "__version__"],
    ["_csv", "_decisions"],
    ["data"],
    ["io"],
    ["datasets"],
    ["preprocessing"],
    ["features"],
    ["networks"],
    ["models"],
    ["detectors"],
    ["evaluation", "deploy"],
    ["papers"],
    ["scoring"],
    ["cli"],
    ["__main__", "__init__"],
]
RANK = {name: rank for rank, names in enumerate(LAYERS) for name in names}
PACKAGES = [sa, *(getattr(sa, path.parent.name) for path in sorted(ROOT.glob("*/__init__.pyi")))]
PUBLIC = {
    name: value
    for package in PACKAGES
    for name in package.__all__
    if callable(value := getattr(package, name))
}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_importing_is_light_and_silent():
    code = (
        "import sys, sleepapnea as sa\n"
        "sa.papers.heurdl(), sa.read_recording, sa.score_night, sa.evaluation.plot_roc, sa.save\n"
        "sys.exit(sorted({'tensorflow', 'keras', 'antropy', 'matplotlib'} & {*sys.modules}) or 0)"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")


def test_a_package_imports_only_from_those_below_it():
    upward = []
    for path in ROOT.rglob("*.py"):
        own = path.relative_to(ROOT).parts[0].removesuffix(".py")
        for name in imports(path):
            top, _, rest = name.partition(".")
            other = rest.partition(".")[0]
            if top == "sleepapnea" and other not in ("", own) and RANK[other] >= RANK[own]:
                upward.append((path.name, name))
            if top == "sklearn" and own == "networks":
                upward.append((path.name, name))
    assert upward == []


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_has_an_example_and_a_page(name):
    assert ">>>" in inspect.getdoc(PUBLIC[name])
    pages = (Path(__file__).parents[1] / "docs/api").glob("*.rst")
    reference = "".join(page.read_text(encoding="utf-8") for page in pages)
    assert name in [line.strip().rpartition(".")[2] for line in reference.splitlines()]


def test_each_top_level_name_is_also_in_its_package():
    for name in sa.__all__:
        if callable(value := getattr(sa, name)):
            assert getattr(getattr(sa, value.__module__.split(".")[1]), name) is value


def test_the_readmes_example_runs():
    readme = (Path(__file__).parents[1] / "README.md").read_text(encoding="utf-8")
    code, printed = readme.partition("```python\n")[2].partition("```")[0], []
    exec(code, {"print": printed.append})
    assert printed[0].shape == (3,)
    assert printed[0].min() > 0.5
