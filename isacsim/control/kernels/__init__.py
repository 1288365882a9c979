"""The hot loops, compiled by Numba for a CPU. The rest of the solver reads, and runs, without them.

    seam            the one way in, and the only module here that others import besides `availability`
    calls           tensors to arrays, and back
    running, cache  compiling or loading a kernel, and calling it so that Ctrl-C stops it
    ahead           compiling the usual kernels side by side

The other modules are the kernels. Each mirrors torch code, against which it is tested: change both together. They take
NumPy arrays and go through one start at a time. They allocate nothing: a result goes into a `buffer`, a flat array that
the caller lends, and a class keeps its own buffers as the rows of `work`. They never import torch.
"""
