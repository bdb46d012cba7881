"""The searches that labs use today. They read powers alone, and give a pattern and no channel.

The default budgets in brackets are for 16×16 elements of one bit.

- `greedy` takes one round of the elements (257). It tries further states by half, quarter and eighth turns.
  Whole columns and rows come first, unless the budget just reaches every element.
- `codebook` takes a beam for each resolved direction, under two phases if there is a static path, and refines
  two of them (336). It narrows the best to a quarter of a beamwidth, and tries eight common phases. A short
  budget starts from wider beams. It cannot focus, or serve two paths.
- `vote` takes four readings for each element (1,024). For a null, a quarter of them find how many elements
  should follow the vote.

Antenna arrays first sweep the TX beam and then the RX beam in the manner of `codebook`, on one chain's output
and under three random patterns. That adds to the default, and takes at most half of a short budget. The beams
are then held, for a null too.
"""

from estimators.searches.codebook import codebook_training, estimate_codebook, resolve_codebook
from estimators.searches.greedy import estimate_greedy, greedy_training, resolve_greedy
from estimators.searches.vote import estimate_vote, resolve_vote, vote_training

__all__ = [
    "codebook_training",
    "estimate_codebook",
    "estimate_greedy",
    "estimate_vote",
    "greedy_training",
    "resolve_codebook",
    "resolve_greedy",
    "resolve_vote",
    "vote_training",
]
