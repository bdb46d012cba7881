"""Analog Devices boards behind the text protocol of libiio's IIOD server."""
