"""What is left of a bench file's [training] when one run chooses its own method or budget."""

from estimators import find_method
from testbed.bench.loading import BenchFile

BUDGET = ("uses", "stage1_uses", "stage2_patterns")


def making_way(bench_file: BenchFile, method: str | None, has_budget: bool) -> BenchFile:
    """The bench without the keys that the run's own choices overrule. `method` must be loaded already.

    The file's budget goes if the run has one, or if its method sizes itself. Only `adaptive` has a target.
    """
    keys = list(BUDGET) if has_budget or (method and find_method(method).own_budget) else []
    if method and method != "adaptive" and bench_file.bench.training.target_nmse is not None:
        keys.append("target_nmse")
    return bench_file.changed({f"training.{key}": None for key in keys})
