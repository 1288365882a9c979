"""From the precoder's variables to the precoder, and the gradient back. Read `precoding` first.

`effective` is the channel E, [items, starts, subcarriers, rows, antennas]. A precoder has the same leading axes, and is
in units of one subcarrier's power budget.
"""
