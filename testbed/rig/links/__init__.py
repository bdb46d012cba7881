"""Links answer settings: through radios, through a network analyser, or from a scene directly."""
