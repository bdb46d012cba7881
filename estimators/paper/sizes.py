"""How many channel uses each of the two stages needs, gets by default, and gets out of a budget."""

from __future__ import annotations

from dataclasses import replace
from itertools import product

from estimators.arrays import Array
from estimators.directions import resolvable
from estimators.paper.features import uses_per_column
from estimators.paper.subarray import Subarray, is_differenced, spare_patterns, with_arms
from estimators.plan import Plan, PlanError
from estimators.system import System

Counts = tuple[int, int]

# Where the path counts are not given: the most that are looked for on each side of the surface, and
# the counts that a default plan and the split of a budget are sized for.
MOST_PATHS = 4
_SIZED_FOR = (3, 3)
_SPLIT_FOR = (2, 2)


def resolve_two_stage(system: System, plan: Plan) -> Plan:
    """Check a plan for the two-stage training and fill in its sizes.

    Given a budget but no path counts, `stage2_patterns` stays open until Stage 1 has found them.
    """
    _check_system(system, plan)
    least = plan.paths or (1, 1)
    stage1, patterns = _checked_stage1(system, plan, least), _checked_patterns(system, plan, least)
    if plan.uses is None:
        counts = plan.paths or _SIZED_FOR
        stage1 = _default_stage1(system, counts) if stage1 is None else stage1
        patterns = patterns or _default_patterns(system, counts, roomy=plan.paths is None)
    else:
        stage1, patterns = _split_budget(system, plan, plan.uses, stage1, patterns)
    plan = replace(plan, stage1_uses=stage1, stage2_patterns=patterns)
    if patterns is None:
        return plan
    dearest = max(pattern_cost(system, counts) for counts in candidate_counts(system, plan))
    return replace(plan, uses=stage1 + patterns * dearest)


def candidate_counts(system: System, plan: Plan) -> list[Counts]:
    """The `(L_F, L_G)` that Stage 1 may settle on: those that Stage 2 can then afford and resolve."""
    if plan.paths is not None:
        return [plan.paths]
    ranges = (range(1, max(min(MOST_PATHS, _visible(end, 1)), 1) + 1) for end in (system.tx, system.rx))

    def affordable(counts: Counts) -> bool:
        cost = pattern_cost(system, counts)
        patterns = pattern_count(plan, cost)
        fits = plan.uses is None or (plan.stage1_uses or 0) + patterns * cost <= plan.uses
        return fits and patterns >= _least_patterns(system, counts)

    candidates = [(tx, rx) for tx, rx in product(*ranges) if affordable((tx, rx))]
    # Two antennas cannot count their paths, and one beam between them would miss some: keep both beams.
    widened = [(2 if system.tx.size == 2 else tx, 2 if system.rx.size == 2 else rx) for tx, rx in candidates]
    return [counts for counts in widened if affordable(counts)] or candidates


def pattern_count(plan: Plan, cost: int) -> int:
    """`D`, given the channel uses that each pattern costs."""
    return plan.stage2_patterns or ((plan.uses or 0) - (plan.stage1_uses or 0)) // cost


def beam_counts(system: System, counts: Counts) -> Counts:
    """A beam for each path, or for each antenna at an end that cannot tell its paths apart."""
    rank = _rank(system, counts)
    tx, rx = (
        count if count <= _visible(end, rank) else end.size
        for end, count in zip((system.tx, system.rx), counts, strict=True)
    )
    return tx, rx


def pattern_cost(system: System, counts: Counts) -> int:
    """The channel uses that one Stage 2 pattern takes."""
    tx, rx = beam_counts(system, counts)
    return tx * _ceil(rx, system.rx_chains) * (2 if is_differenced(system) else 1)


def sample_cost(system: System) -> int:
    """Stage 1 cancels a static path by taking each sample under two patterns."""
    return 2 if system.static_path else 1


def _split_budget(
    system: System, plan: Plan, uses: int, stage1: int | None, patterns: int | None
) -> tuple[int, int | None]:
    """Share `uses` in the proportions of the default plan, around whichever size is already fixed."""
    least = plan.paths or (1, 1)
    least_stage1 = least_stage1_uses(system, least) if stage1 is None else stage1
    least_patterns = patterns or _least_patterns(system, least)
    needed = least_stage1 + least_patterns * pattern_cost(system, least)
    if uses < needed:
        raise PlanError(f"uses={uses} is too few for {_describe(plan)}: use at least {needed}")
    if stage1 is None:
        counts = plan.paths or _SPLIT_FOR
        cost, usual = pattern_cost(system, counts), _default_stage1(system, counts)
        usual_patterns = _default_patterns(system, counts)
        share = uses * usual_patterns // (usual + usual_patterns * cost)
        # Past one sample of every entry, further uses do more good in Stage 2.
        share = max(share, (uses - _full_stage1(system)) // cost, least_patterns)
        if len(system.irs.axes) == 2 and usual_patterns * cost + (usual + least_stage1) // 2 <= uses:
            share = max(share, usual_patterns)  # Keep the full aperture while Stage 1 can spare it.
        share = patterns or min(share, (uses - least_stage1) // cost)
        stage1 = min(max(uses - share * cost, least_stage1), uses - needed + least_stage1)
        stage1 = stage1 - stage1 % sample_cost(system) if least_stage1 else 0
    if patterns is None and plan.paths is not None:
        patterns = (uses - stage1) // pattern_cost(system, plan.paths)
    return stage1, patterns


def _check_system(system: System, plan: Plan) -> None:
    if system.irs.size < 2:
        raise PlanError("the two-stage training needs a surface of at least 2 elements; use method 'ls'")
    for name, end, chains, network in (
        ("TX", system.tx, system.tx_chains, system.tx_network),
        ("RX", system.rx, system.rx_chains, system.rx_network),
    ):
        if network.phase_bits == 0 and chains < end.size:
            raise PlanError(f"the {name} array has no phase shifters, so it needs {end.size} chains to steer")
    if plan.method != "paper" or plan.paths is None:
        return
    rank, beams = _rank(system, plan.paths), beam_counts(system, plan.paths)
    total = plan.paths[0] * plan.paths[1]
    lines = [("TX array", system.tx, plan.paths[0], rank), ("RX array", system.rx, plan.paths[1], rank)]
    if len(system.irs.axes) == 1:
        lines.append(("surface", system.irs, total, beams[0] * beams[1]))
    for name, array, count, snapshots in lines:
        if array.size > 1 and count > _visible(array, snapshots):
            needed = count + _ceil(count, 2 * snapshots)
            raise PlanError(
                f"method 'paper' cannot tell {count} directions apart at the {name}: that takes a line of "
                f"at least {needed} elements. Assume fewer paths, or use method 'refined'"
            )
        if array.size > 1 and count > _visible(array, snapshots, plan.smoothing):
            raise PlanError(f"the {count} paths at the {name} are coherent here: set smoothing=True")


def _checked_stage1(system: System, plan: Plan, counts: Counts) -> int | None:
    least = least_stage1_uses(system, counts)
    if not least:
        return 0
    if plan.stage1_uses is None:
        return None
    if plan.stage1_uses < least:
        raise PlanError(
            f"stage1_uses={plan.stage1_uses} is too few for {_describe(plan)}: use at least {least}"
        )
    return plan.stage1_uses - plan.stage1_uses % sample_cost(system)


def _checked_patterns(system: System, plan: Plan, counts: Counts) -> int | None:
    least, patterns = _least_patterns(system, counts), plan.stage2_patterns
    if plan.l_shape is not None:
        ny, nz = system.irs.shape
        if len(system.irs.axes) < 2:
            raise PlanError("l_shape needs a planar surface; on a line, give stage2_patterns")
        if plan.l_shape[0] > nz or plan.l_shape[1] > ny:
            raise PlanError(f"l_shape={plan.l_shape} does not fit the surface: at most ({nz}, {ny})")
        least = Subarray((ny, nz), plan.l_shape).size + spare_patterns(system)
        patterns = least if patterns is None else patterns
    if patterns is not None and patterns < least:
        purpose = _describe(plan) if plan.l_shape is None else f"l_shape={plan.l_shape}"
        raise PlanError(f"stage2_patterns={patterns} is too few for {purpose}: use at least {least}")
    return patterns


def least_stage1_uses(system: System, counts: Counts) -> int:
    """As many samples as the effective channel has degrees of freedom, and its rank in every column."""
    rank = _rank(system, counts)
    uses = max(
        _ceil(_freedom(system, rank), system.rx_chains),
        system.tx.size * _ceil(rank, system.rx_chains),
        uses_per_column(system) * rank,
    )
    return min(uses * sample_cost(system), _full_stage1(system))


def _default_stage1(system: System, counts: Counts) -> int:
    """Half of the entries as in the paper, kept to between two and four times the degrees of freedom."""
    freedom, columns = _freedom(system, _rank(system, counts)), system.tx.size
    entries = max(2 * freedom, min(columns * system.rx.size // 2, 4 * freedom))
    # A room's echoes are of higher rank than the switched channel, and have to be estimated too.
    entries *= 2 if system.static_path else 1
    uses = columns * _ceil(entries, columns * system.rx_chains) * sample_cost(system)
    return min(max(uses, least_stage1_uses(system, counts)), _full_stage1(system))


def _full_stage1(system: System) -> int:
    if system.tx.size == system.rx.size == 1:
        return 0
    return system.tx.size * uses_per_column(system) * sample_cost(system)


def _least_patterns(system: System, counts: Counts) -> int:
    """Smoothing for L sources needs more than 2L elements in a line."""
    return with_arms(system.irs, 2 * counts[0] * counts[1] + 1).size + spare_patterns(system)


def _default_patterns(system: System, counts: Counts, roomy: bool = False) -> int:
    """The paper's sizes: an L of single lines, or a line of 16 elements for 2×2 paths and 72 for 4×4."""
    irs = system.irs
    if len(irs.axes) == 2:
        # Single antennas get one observation from a pattern: too few to count paths on the thinnest L.
        width = 2 if roomy and not _full_stage1(system) else 1
        subarray = Subarray(irs.shape, (width, width))
    else:
        subarray = with_arms(irs, max(16, min(irs.size // 2, 64), 5 * counts[0] * counts[1] - 8))
    return max(subarray.size + spare_patterns(system), _least_patterns(system, counts))


def _visible(array: Array, rank: int, smoothing: bool = True) -> int:
    """The most directions that the array resolves; on a grid, each parallel line adds snapshots."""
    return max(resolvable(length, rank * array.size // length, smoothing) for length in array.shape)


def _rank(system: System, counts: Counts) -> int:
    return min(*counts, system.tx.size, system.rx.size)


def _freedom(system: System, rank: int) -> int:
    return rank * (system.tx.size + system.rx.size - rank)


def _describe(plan: Plan) -> str:
    return "this system" if plan.paths is None else f"{plan.paths[0]}×{plan.paths[1]} paths on this system"


def _ceil(count: int, size: int) -> int:
    return -(-count // size)
