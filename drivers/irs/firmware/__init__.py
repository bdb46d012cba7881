"""The reference firmware. `main.py` runs on the board, under MicroPython."""
