"""More pilot patterns give a better estimate, but leave fewer symbols for data. How many suit slow and fast users?"""

from dataclasses import replace

from shadowed_street import shadowed_street

from isacsim import Deployment, Diagonal, FullyConnected, Knowledge, Pilots, Rician, Scenario, SumRate

sweep = {"patterns": [2, 4, 8, 16, 33, 64]}


def scenario(patterns=33, slow_m_s=1.5, fast_m_s=15.0, pilot_dbm=23.0, k_db=10.0):
    scene = replace(shadowed_street(propagation=Rician(k_db)), targets=[])
    deployments = {}
    for label, speed_m_s in (("", slow_m_s), (", fast", fast_m_s)):
        # An estimate is taken to serve over 100 kHz, and while a user moves by a quarter of a wavelength.
        symbols = 100e3 * scene.wavelength / (4 * speed_m_s)
        # With no surface there is nothing to step through, so one pattern is enough.
        one, several = (Knowledge(pilots=Pilots(count, pilot_dbm, symbols)) for count in (1, patterns))
        deployments[f"no RIS{label}"] = Deployment(knowledge=one, has_surface=False)
        deployments[f"D-RIS{label}"] = Deployment(architecture=Diagonal(), knowledge=several)
        deployments[f"BD-RIS{label}"] = Deployment(architecture=FullyConnected(), knowledge=several)
    return Scenario(scene, deployments, SumRate(), frames=1, trials=32)
