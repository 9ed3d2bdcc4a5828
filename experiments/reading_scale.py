"""Show that reading a data file costs time and memory in proportion to its rows.

Each file is read in a process of its own, which reports its CPU time and the growth of its peak
memory. Ten times the rows should give ratios near ten. It runs on Linux and macOS.

    python experiments/reading_scale.py [SMALL LARGE]
"""

import multiprocessing
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

BLOCK = 100_000  # Distinct rows, repeated to fill a larger file.


def blocks() -> dict[str, tuple[str, list[str]]]:
    """Each kind of file's header and rows."""
    import numpy as np
    import pandas as pd

    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(0, 100, (BLOCK, 8)).round(4), columns=list("abcdefgh"))
    table.loc[::50, "h"] = np.nan
    table["town"] = rng.choice(["Ayr", "Ely", "Rye", "New York"], BLOCK)
    table["y"] = rng.choice(["no", "yes"], BLOCK)
    kinds = {}
    for kind, style in {"CSV": {}, "decimal commas": {"sep": ";", "decimal": ","}}.items():
        header, *rows = table.to_csv(index=False, na_rep="NA", **style).splitlines(keepends=True)
        kinds[kind] = header, rows
    indices = np.cumsum(rng.integers(1, 50, (BLOCK, 10)), axis=1).tolist()
    rows = [f"{i % 2} {' '.join(f'{j}:1' for j in row)}\n" for i, row in enumerate(indices)]
    return kinds | {"LIBSVM": ("", rows)}


def write_files(folder: str, sizes: list[int]) -> list[str]:
    kinds = blocks()
    for kind, (header, rows) in kinds.items():
        for n in (100, *sizes):
            with Path(folder, f"{kind}-{n}").open("w") as file:
                file.write(header)
                file.writelines(rows[i % BLOCK] for i in range(n))
    return list(kinds)


def peak_megabytes() -> float:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (1e6 if sys.platform == "darwin" else 1e3)


def measure(folder: str, kind: str, n: int) -> tuple[float, float]:
    from jaxlogreg import data

    data.read(Path(folder, f"{kind}-100"))  # Imports are no part of the cost.
    memory, start = peak_megabytes(), time.process_time()
    data.read(Path(folder, f"{kind}-{n}"))
    return time.process_time() - start, peak_megabytes() - memory


def main() -> None:
    sizes = [int(each) for each in sys.argv[1:]] or [100_000, 1_000_000]
    # A child starts from its parent's peak memory, so the parent does none of the work.
    context = multiprocessing.get_context("spawn")
    with (
        tempfile.TemporaryDirectory() as folder,
        ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool,
    ):
        print(f"{sizes[0]:,} against {sizes[1]:,} rows")
        for kind in pool.submit(write_files, folder, sizes).result():
            (t0, m0), (t1, m1) = (pool.submit(measure, folder, kind, n).result() for n in sizes)
            print(
                f"{kind:15} time {t0:5.2f} s, {t1:5.2f} s: ratio {t1 / t0:4.1f}   "
                f"memory {m0:4.0f} MB, {m1:4.0f} MB: ratio {m1 / max(m0, 1):4.1f}"
            )


if __name__ == "__main__":
    main()
