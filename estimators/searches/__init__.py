"""The searches that labs use today. They read powers alone, and give a pattern and no channel."""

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
