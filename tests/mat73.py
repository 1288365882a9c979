"""Writing MATLAB 7.3 files by their layout: dicts become structs, lists cells, and tuples of dicts struct arrays."""

import itertools

import h5py
import numpy as np


def save73(path, variables):
    with h5py.File(path, "w", userblock_size=512) as file:
        refs, numbers = file.create_group("#refs#"), itertools.count()

        def references(group, name, values):
            found = [[put(refs, str(next(numbers)), value).ref] for value in values]
            return group.create_dataset(name, data=found, dtype=h5py.ref_dtype)

        def put(group, name, value):
            if isinstance(value, dict | tuple):
                node, kind = group.create_group(name), "struct"
                for field in value if isinstance(value, dict) else value[0]:
                    if isinstance(value, dict):
                        put(node, field, value[field])
                    else:
                        references(node, field, [each[field] for each in value])
            elif isinstance(value, list):
                node, kind = references(group, name, value), "cell"
            elif isinstance(value, str):
                node, kind = group.create_dataset(name, data=np.zeros((6, 1), np.uint32)), value
            else:
                value = np.atleast_2d(value)
                while value.ndim > 2 and value.shape[-1] == 1:
                    value = value[..., 0]
                data, kind = value.T, "single" if value.real.dtype == np.float32 else "double"
                if np.iscomplexobj(value):
                    data = np.rec.fromarrays([data.real, data.imag], names="real,imag")
                node = group.create_dataset(name, data=data if value.size else np.array(value.shape, np.uint64))
                if not value.size:
                    node.attrs["MATLAB_empty"] = 1
            node.attrs["MATLAB_class"] = np.bytes_(kind)
            return node

        for name, value in variables.items():
            put(file, name, value)
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
