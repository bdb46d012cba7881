"""The one physical model that all the emulated devices act on.

`BenchSpec`, in `sims/devices/spec.py`, gives the equation for the samples. Beyond it:

- Between captures 1.8 to 2.2 ms pass, whatever the wall clock says. Only settling follows the wall clock.
- Converters pass nothing without their LO. They keep the sideband nearest the carrier, through filters that
  are 6 dB down 50 MHz from it. The Phaser's have no filter, and its VCO stops at the ends of its range.
- Coupled elements are short dipoles along the surface's second axis, a tenth of a wavelength over ground,
  each matched when alone. Their mutual impedances correlate to over 0.95 with those of two surfaces solved by
  the method of moments. `H = static + G (diag(1/ω) - C)⁻¹ F`, with one `C` all across a sweep.
- Diffuse scattering is 200 weak rays in each hop, from all over the half space, on average 15 ns after the
  first path.
- A reference channel reads a third of TX chain 0's DAC counts, whatever the gains.
- A full-scale tone at 0 dB has +7 dBm, with an error of 1 dB rms from the hardware's seed.
- Each shifter's errors have terms that turn once and twice with its phase.
- An unpowered surface rests in state 0. It needs 90% of its supply voltage, and draws what 100 Ω would.
"""
