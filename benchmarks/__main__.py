"""Speed and memory, with one thread: `python -m benchmarks`. Run it while the machine is idle."""

import argparse
import os
import platform
import sys

# NumPy reads these as it loads.
os.environ.update(dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"))


def main() -> None:
    import torch

    from benchmarks import contested, designs, runs
    from isacsim import IsacsimError
    from isacsim.base.tensors import resolve_device
    from tests.kernels import load_all

    of_designs = (designs.peers, designs.algorithm_1, designs.sum_rate, designs.elements)
    of_contests = (
        contested.contested_peers,
        contested.times,
        contested.release,
        contested.every_user,
        contested.cliffs,
        contested.quality,
        contested.growth,
        contested.main_command,
    )
    parts = {
        part.__name__: part for part in (*of_designs, *of_contests, runs.whole_run, runs.large_surface, runs.start_up)
    }
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(parts)} (default: all)")
    parser.add_argument("--device", default="cpu", help="for isacsim; pymanopt stays on the CPU")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"unknown part {min(unknown)}: choose from {', '.join(parts)}")
    torch.set_num_threads(1)
    load_all()
    try:
        print(f"{resolve_device(arguments.device)}, {platform.machine()}, torch {torch.__version__}")
        for name in arguments.parts or parts:
            parts[name](arguments.device)
            sys.stdout.flush()
    except IsacsimError as error:
        parser.error(str(error))


if __name__ == "__main__":
    main()
