"""The one physical model that all the emulated devices act on."""
