"""Programs written against a release keep working. Run this file to print the interface."""

import ast
import dataclasses
import enum
import inspect
import re
import subprocess
import sys
from pathlib import Path

import click
import pydantic

import jaxlogreg as jl
from jaxlogreg.cli import _config
from jaxlogreg.cli.main import main

HERE = Path(__file__).parent
MODULES = [jl, jl.solvers, jl.metrics, jl.data, jl.problems, jl.report, jl.models, jl.checks]
# Users read these and never build them, so their members count and their constructors do not.
RESULTS = {"Problem", "Runs", "Model", "Fits", "CrossValidation", "Bootstrap", "Dataset", "Encoder"}
RESULTS |= {"DerivativeReport", "UpdateReport", "Finding", "Objective", "State", "Clock", "Status"}
INTERNAL = {"Problem.X", "Problem.block_rows", "Encoder.codes", "Encoder.rescale", "Encoder.source"}


def signature(function):
    plain = inspect.signature(function)
    parameters = [p.replace(annotation=p.empty) for p in plain.parameters.values()]
    text = str(plain.replace(parameters=parameters, return_annotation=plain.empty))
    return re.sub(r"=<[^>]*>", "=...", text)


def members(cls):
    if issubclass(cls, enum.Enum):
        return [f"{each.name} = {each.value}" for each in cls]
    ours = [vars(base) for base in cls.__mro__ if base.__module__.startswith("jaxlogreg")]
    found = {name: value for each in reversed(ours) for name, value in each.items()}
    if dataclasses.is_dataclass(cls):
        found |= {field.name: None for field in dataclasses.fields(cls)}
    if issubclass(cls, jl.solvers.Solver) and cls is not jl.solvers.Solver:
        return [f"name = {cls.name}"]
    return [
        name + (signature(value) if inspect.isfunction(value) else "")
        for name, value in sorted(found.items())
        if not name.startswith(("_", "set_")) and f"{cls.__name__}.{name}" not in INTERNAL
    ]


def interface():
    seen = set()
    for module in MODULES:
        for name in sorted(module.__all__):
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            again = value in seen or name.endswith("Warning")
            yield path if again or name in RESULTS else path + signature(value)
            if inspect.isclass(value) and not again:
                yield from (f"{path}.{member}" for member in members(value))
            seen.add(value)
    context = click.Context(main)
    commands = {name: main.get_command(context, name) for name in main.list_commands(context)}
    for name, command in {"": main, **commands}.items():
        for parameter in command.params:
            yield " ".join(
                filter(None, ["jaxlogreg", name, *parameter.opts, *parameter.secondary_opts])
            )
    for name, model in vars(_config).items():
        if inspect.isclass(model) and issubclass(model, pydantic.BaseModel):
            yield from (f"config {name}: {f.alias or key}" for key, f in model.model_fields.items())


def test_the_interface_is_the_pinned_one():
    assert list(interface()) == (HERE / "public_interface.txt").read_text().splitlines()


def test_the_manual_and_the_stub_list_every_name():
    manual = (HERE.parent / "docs" / "api.md").read_text()
    assert [n for m in MODULES for n in m.__all__ if not re.search(rf"[`.]{n}`", manual)] == []
    stub = ast.parse(Path(jl.__file__).with_suffix(".pyi").read_text())
    imported = {alias.name for node in stub.body for alias in getattr(node, "names", [])}
    assert imported == set(dir(jl)) - {"__version__"}


def test_help_imports_nothing_heavy_and_a_fit_changes_no_setting():
    script = """
import sys
from jaxlogreg.cli.main import main
main(["--help"], standalone_mode=False)
assert not {"jax", "numpy", "pandas", "matplotlib"} & set(sys.modules)
import jax, jaxlogreg as jl
before = dict(jax.config.values)
assert jl.fit([[0], [1], [2], [3]], [0, 1, 0, 1]).coef.dtype == "float64"
assert jax.config.values == before
assert not {"pandas", "sklearn", "matplotlib"} & set(sys.modules)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


if __name__ == "__main__":
    print("\n".join(interface()))
