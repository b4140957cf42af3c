"""Working through a request in blocks, each with a forecast of its own."""

from collections.abc import Callable, Iterator
from typing import TypeVar

from survneighbors.curves.forecast import Forecast
from survneighbors.errors import counted, warn
from survneighbors.fitting.predictor import Predictor
from survneighbors.predict.requests import Request
from survneighbors.runtime.arrays import Offsets

Result = TypeVar("Result")


def in_blocks(
    predictor: Predictor,
    request: Request,
    work: Callable[[Forecast, slice], Result],
    extra_width: int = 0,
    copies: Offsets | None = None,
) -> Iterator[Result]:
    """`work` on each block's forecast and its slice of the curves.

    `copies` says for how many rows each query stands, for the count in a warning.
    """
    paths, extra_width = request.paths, extra_width + len(request.queries.features) // 4

    def run(block: slice) -> tuple[Result, int]:
        rows = block if paths is None else paths.rows(block)
        forecast = predictor.estimator.answer(request.queries.take(rows))
        forecast.undefined = forecast.undefined | request.incomplete[rows]
        lonely = forecast.fell_back & ~forecast.undefined
        return work(forecast, block), int(
            (lonely if copies is None else lonely * copies[rows]).sum()
        )

    width = (
        (predictor.estimator.width + extra_width) * len(request.incomplete) / (request.count or 1)
    )
    fell_back = 0
    for result, count in predictor.plan.workers.blocks(run, request.count, width):
        fell_back += count
        yield result
    if fell_back:
        warn(fallback_warning(fell_back))


def fallback_warning(count: int) -> str:
    return (
        f"{counted(count, 'row')} had no neighbor within h, and got the overall curve "
        '(n_effective is 0). Fit with a larger h=, with sn.KNN(), or with empty="null".'
    )
