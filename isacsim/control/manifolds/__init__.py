"""From a surface's variables to the channel E, and the gradient back. Read `manifold` and `phases` first.

Links have the axes [items, subcarriers, ...], and narrowband links have one subcarrier. A `surface` is a point on a
manifold, [items, starts, ...]. A channel is [items, starts, subcarriers, rows, antennas].
"""
