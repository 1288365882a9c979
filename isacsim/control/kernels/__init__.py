"""The hot loops, compiled by Numba for a CPU. Each mirrors torch code, against which it is tested.

They take NumPy arrays and go through one start at a time. They allocate nothing: a result goes into a `buffer`, a flat
array that the caller lends, and a class keeps its own buffers as the rows of `work`.

`availability` and `arrays` need no Numba. Every other module here is imported only once `can_take` has said yes.
"""
