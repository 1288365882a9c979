"""What does each further component buy? Every architecture, in the paper's geometry and channel model."""

from paper_setting import paper_scene

from isacsim import BandConnected, Diagonal, FullyConnected, GroupConnected, Scenario, TreeConnected, WeightedSNRdB


def scenario(elements=64, beta=0.5):
    deployments = {
        "D-RIS, 2 bits": Diagonal(bits=2),
        "D-RIS": Diagonal(),
        "fully connected": FullyConnected(),
        "fully connected, 2 bits": FullyConnected(bits=2),
        **{f"groups of {size}": GroupConnected(size) for size in (2, 4, 8, 16) if elements % size == 0},
        "tree": TreeConnected(),
        **{f"band of {width}": BandConnected(width) for width in (3, 9)},
    }
    return Scenario(paper_scene(elements), deployments, WeightedSNRdB(beta), frames=1, trials=40)
