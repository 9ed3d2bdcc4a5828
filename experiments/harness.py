"""What every experiment shares: its options, its data, its figure and its comparisons."""

import argparse
import os
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

import jax
import matplotlib.pyplot as plt

import jaxlogreg as jl

NO_DATA = 77  # The exit status that conventionally means "skipped".


class Experiment:
    """Reads `--quick` and `--out`, and switches JAX to float64."""

    def __init__(self, name: str, description: str | None) -> None:
        parser = argparse.ArgumentParser(description=description)
        parser.add_argument("--quick", action="store_true", help="run at a reduced size")
        parser.add_argument("--out", type=Path, default="out/experiments", help="for the figure")
        arguments = parser.parse_args()
        self.name, self.quick, self.out = name, arguments.quick, arguments.out
        self._missed: list[str] = []
        jax.config.update("jax_enable_x64", True)
        plt.switch_backend("agg")
        plt.style.use("tableau-colorblind10")
        plt.rcParams.update({"axes.spines.top": False, "axes.spines.right": False, "font.size": 9})
        print(f"\n{(description or name).splitlines()[0]}")

    def file(self, name: str) -> Path:
        path = Path(os.environ.get("JAXLOGREG_DATA", "data")) / name
        if path.exists():
            return path
        os.environ["JAXLOGREG_LIBSVM_URL"] = ""  # Look in the cache, and download nothing.
        with suppress(ValueError, ConnectionError):
            return jl.data.fetch(name)
        print(f"  skipped: set JAXLOGREG_DATA to a folder with {name}; see docs/experiments.md")
        sys.exit(NO_DATA)

    def axes(self, rows: int, columns: int, **shared: Any) -> list[Any]:
        size = (4.3 * columns, 3.5 * rows)
        self._figure, axes = plt.subplots(
            rows, columns, figsize=size, layout="constrained", **shared
        )
        return list(axes.flat)

    def compare(self, what: str, ours: Any, theirs: Any, source: str, within: float = 0) -> None:
        """Print our number beside another's. They must agree to `within`, or the run fails."""
        agree = abs(float(ours) - float(theirs)) <= within
        print(f"  {what:<46}{float(ours):>18.12g}{float(theirs):>18.12g}  {source}", end="")
        print("" if agree else "  DIFFERS")
        self._missed += [] if agree else [what]

    def note(self, what: str, text: str) -> None:
        print(f"  {what:<46}{text}")

    def finish(self) -> None:
        self.out.mkdir(parents=True, exist_ok=True)
        self._figure.savefig(self.out / f"{self.name}.png", dpi=100)
        print(f"  figure: {self.out / self.name}.png")
        if self._missed:
            sys.exit(f"not reproduced: {'; '.join(self._missed)}")
