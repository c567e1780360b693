"""The GLR chart, held against brute force and against Qi et al. (2017)."""

from collections.abc import Iterator

from .._charts.glr import GLR
from .._models.simulate import simulate
from .._run_length import run_length
from .charts import reference_scan
from .compare import Check, deviation


def checks() -> Iterator[Check]:
    lengths = simulate(0.5, 600, change_at=400, after=0.2, rng=1).queue_length
    for zero_floor in (False, True):
        chart = GLR(0.5, zero_floor=zero_floor, limit=6)
        found = chart.update_many(lengths, trace=True).statistic
        assert found is not None
        expected = reference_scan(chart, lengths.astype(float))[1]
        yield Check(f"GLR, zero_floor={zero_floor}: brute force", deviation(found, expected, floor=1), 1e-9)
    mean = run_length(GLR(0.5, zero_floor=True, limit=4.86283), runs=30_000, rng=1).mean
    yield Check("GLR run length: Qi et al., Figure 3", deviation(mean, 370), 0.02)
