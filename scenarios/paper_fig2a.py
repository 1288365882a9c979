"""The paper's Fig. 2a: SNR_T, here the objective, against the number of elements, as printed and passive."""

from paper_setting import ALGORITHM_1, PRECODER, paper_scene

from isacsim import Alternating, Deployment, Diagonal, EntryPhases, FullyConnected, Scenario, WeightedSNR

sweep = {"elements": [16, 36, 64, 100]}


def scenario(elements=64, beta=0.5):
    resolutions = {"M = 2": 2, "M = 4": 4, "M = 16": 16, "continuous": None}
    deployments = {
        "no RIS": None,
        "D-RIS": Deployment(Alternating(PRECODER), architecture=Diagonal()),
        "BD-RIS": Deployment(Alternating(PRECODER), architecture=FullyConnected()),
        "BD-RIS, Algorithm 1": FullyConnected(),
        **{name: EntryPhases(levels) for name, levels in resolutions.items()},
        **{f"{name}, as printed": EntryPhases(levels, passive=False) for name, levels in resolutions.items()},
    }
    return Scenario(paper_scene(elements), deployments, WeightedSNR(beta), frames=1, trials=16, controller=ALGORITHM_1)
