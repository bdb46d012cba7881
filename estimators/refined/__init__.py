"""Maximum likelihood on the path model, and the training that aims its probes by it.

The `L_F·L_G` pairs share their paths' directions and gains, except that under `irs_lumped` each pair has a
gain of its own. In the near field, each path gains a quadratic phase and an amplitude slope over the surface,
and then the next order, when they pay.

Noise is whitened by `σ²WᴴW` or by each probe's measured covariance, and estimated if it is unknown.
`model_error` adds a variance in proportion to each observation's power. If the residual is still too large,
both parts are learnt from it and outliers are weighted down. A static path is projected out, and where the
beams saw only part of it, plane-wave echoes fill in the rest.

The search has three steps.

- Scans add one path at a time, each followed by a descent with a weak prior on the gains. A path must explain
  more than the best of all its places would draw from noise, which also finds the counts.
- While the residual exceeds the noise or still holds a path, the search exchanges paths, re-seeds single
  ones, grows past the given counts and trims back, and restarts.
- A path seen only through a sidelobe can fit in several directions. The channel is then the posterior mean of
  those fits, and `paths` are those of the likeliest.

Very strong probes are held down, as they may be aimed or wild. If they then stay unexplained, a second search
takes them at face value: under DFT patterns a path can put all its power in one probe. From powers, a strong
echo acts as a reference wave. Without one the search starts from the envelope of a path, and between single
antennas it pursues many such starts side by side.

A score test says which term the residual asks for, and a term is kept if it gains 5 in log-likelihood. The
paths are then searched for again with the terms as coloured noise, so only those that stand out are listed.
On a long table the terms are chosen on a sample of the rows.

A phase shifter's error returns whenever its code does, so under a few repeated beams it looks much like a
departure of its antenna. Where the rows cannot tell the two apart, the error is put down to the shifters.

Standard errors are at the noise that the residual implies. In the predicted NMSE, the unexplained share is
scaled up where the patterns switched only a part of the surface. `fit_ratio` is over the declared errors, so
with a strong signal it can be large for a good estimate.
"""

from estimators.refined.adaptive import adaptive_training, resolve_adaptive
from estimators.refined.estimator import estimate_refined

__all__ = ["adaptive_training", "estimate_refined", "resolve_adaptive"]
