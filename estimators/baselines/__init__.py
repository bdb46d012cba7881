"""The estimators that the paper compares itself with, each with its own training.

- `ls` takes unitary beams under `N` orthogonal patterns, and one more pattern for a static path.
- `anm` takes the sizes of `paper`: random beams under one pattern, then steered beams under `D` random
  whole-surface patterns. SCS solves a program for each end and for each pair of beams.
- `trice` takes half of the beams at each end under 32 random patterns, thinned to fit `uses`. It gets more
  than the paper gives it: 8 grid points for each antenna instead of 2 (4 on each axis of a planar array), and
  it revisits its greedy choices.

`ls` and `trice` ignore the two stages' sizes.
"""

from estimators.baselines.anm import anm_training, estimate_anm, resolve_anm
from estimators.baselines.ls import estimate_ls, ls_training, resolve_ls
from estimators.baselines.trice import estimate_trice, resolve_trice, trice_training

__all__ = [
    "anm_training",
    "estimate_anm",
    "estimate_ls",
    "estimate_trice",
    "ls_training",
    "resolve_anm",
    "resolve_ls",
    "resolve_trice",
    "trice_training",
]
