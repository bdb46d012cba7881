"""The two-stage training and Algorithm 1 of Masood et al., arXiv:2209.07642.

Stage 1's beams are columns of two constant-modulus unitary feature matrices, sampled uniformly. Stage 2's
subarray is a line, or an L on a planar surface. Both stages smooth forward and backward before root-MUSIC,
and every step uses the weights and reflections as realised. Beyond the published algorithm, Stage 2's noise
is whitened, and OMP scores atoms by the residual they remove and revisits each choice, since close angles
mislead it. Without path counts, both beams are kept at an end with two antennas.

Other hardware than the paper's changes it as follows.

- With no off state, each Stage 2 pattern is a pair, opposite on the subarray by a Hadamard-like design and
  equal elsewhere. The rest of the surface is drawn afresh for each pair, which `refined` exploits.
- With few phases and an off state, the patterns are a rounded DFT, or a two-level design if that passes on
  clearly less noise.
- With a static path, Stage 1 takes each sample under two opposite patterns, and by default twice as many
  samples. Stage 2 takes one more pattern unless it is in pairs. Between antenna arrays, the static channel is
  taken to have low rank unless Stage 1 samples every entry.
- A leaky off state takes one more pattern if `irs_states` shows the leak. Otherwise the subarray's corner
  element is given up.
- With subarrays, digital arrays or coarse shifters, the features follow the wiring and the phase steps.
  Steered beams come from PE-AltMin.
- With a single antenna, Stage 1 samples one row or column. With one at both ends it falls away, so that with
  an off state no probe tests the estimate outside the subarray.
- A planar TX or RX array takes root-MUSIC along each axis, paired by least squares.
"""

from estimators.paper.algorithm import estimate_paper
from estimators.paper.sizes import resolve_two_stage
from estimators.paper.training import sampling_mask, sampling_order, two_stage_training

__all__ = ["estimate_paper", "resolve_two_stage", "sampling_mask", "sampling_order", "two_stage_training"]
