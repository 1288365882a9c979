"""The paper's Fig. 2b: SNR_c and SNR_r against beta, under both controllers."""

from paper_setting import ALGORITHM_1, PRECODER, paper_scene

from isacsim import Alternating, Deployment, Diagonal, EntryPhases, FullyConnected, Scenario, WeightedSNR

sweep = {"beta": [0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1.0]}


def scenario(beta=0.5, elements=36, as_printed=False):
    deployments = {
        "D-RIS, Algorithm 1": Deployment(ALGORITHM_1, architecture=Diagonal()),
        "D-RIS": Diagonal(),
        "BD-RIS": FullyConnected(),
        "BD-RIS, Algorithm 1": Deployment(ALGORITHM_1),
    }
    if as_printed:  # It lies some 55 dB above the rest, and flattens them in the figure.
        deployments["as printed"] = Deployment(ALGORITHM_1, architecture=EntryPhases(passive=False))
    controller = Alternating(PRECODER)
    return Scenario(paper_scene(elements), deployments, WeightedSNR(beta), frames=1, trials=60, controller=controller)
