"""`Alternating`. Read `controller`, `nesting`, and then `designs`, which picks a search from the other files.

One beam takes `grouped`, and a sum rate `multi_stream`. Any other objective takes `general`.

Varactors and coupling take `hardware`, and a band `wideband`. Both start from those, and climb by `band_ascent`.
"""
