"""Timing, peak memory and reporting."""

import multiprocessing
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import polars as pl

THREADS = 2


def seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The best of a few runs, which leaves out compiling and other processes' noise."""
    best = float("inf")
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        best = min(best, time.perf_counter() - start)
    return best


def peak_gigabytes(process: int | str = "self") -> float:
    """A process's peak resident memory (Linux only); 0 once it has ended."""
    peak = Path(f"/proc/{process}/status").read_text().partition("VmHWM:")[2].split()
    return int(peak[0]) * 1024 / 1e9 if peak else 0.0


def _measured(work: Callable[[], object]) -> tuple[float, float]:
    return seconds(work, repeats=1), peak_gigabytes()


def in_own_process(work: Callable[[], object]):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(work).result()


def in_new_process(work: Callable[[], object]) -> tuple[float, float]:
    """The seconds that the work takes, and the process's peak resident gigabytes."""
    return in_own_process(partial(_measured, work))


def show(title: str, rows: list[dict] | pl.DataFrame, digits: int = 3) -> None:
    layout = {"tbl_formatting": "MARKDOWN", "tbl_rows": -1, "tbl_cols": -1, "tbl_width_chars": 200}
    hidden = {"tbl_hide_column_data_types": True, "tbl_hide_dataframe_shape": True}
    with pl.Config(float_precision=digits, fmt_str_lengths=80, **layout, **hidden):
        print(f"\n{title}\n{pl.DataFrame(rows)}", flush=True)
