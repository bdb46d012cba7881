"""IRS boards on serial ports."""
