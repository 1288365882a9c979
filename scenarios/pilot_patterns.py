"""More pilot patterns give a better estimate, but leave fewer symbols for data. How many suit slow and fast users?"""

from dataclasses import replace

from shadowed_street import shadowed_street

from isacsim import Deployment, Diagonal, FullyConnected, Knowledge, Pilots, Rician, Scenario, SumRate

sweep = {"patterns": [1, 2, 4, 8, 16, 33, 64]}


def scenario(patterns=33, slow_m_s=1.5, fast_m_s=15.0, pilot_dbm=23.0, k_db=10.0):
    scene = replace(shadowed_street(propagation=Rician(k_db)), targets=[])
    deployments = {}
    for label, speed_m_s in (("", slow_m_s), (", fast", fast_m_s)):
        # An estimate is taken to serve over 100 kHz, and while a user moves by a quarter of a wavelength.
        knowledge = Knowledge(pilots=Pilots(patterns, pilot_dbm, 100e3 * scene.wavelength / (4 * speed_m_s)))
        # With no surface, the users repeat their pilots. Compare each curve at its own peak.
        deployments[f"no RIS{label}"] = Deployment(knowledge=knowledge, has_surface=False)
        deployments[f"D-RIS{label}"] = Deployment(architecture=Diagonal(), knowledge=knowledge)
        deployments[f"BD-RIS{label}"] = Deployment(architecture=FullyConnected(), knowledge=knowledge)
    return Scenario(scene, deployments, SumRate(), frames=1, trials=32)
