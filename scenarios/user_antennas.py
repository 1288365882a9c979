"""Does a BD-RIS gain more for a user with more antennas? Near line of sight, or with --set k_db=-inf without it."""

from dataclasses import replace

from shadowed_street import shadowed_street

from isacsim import MaxMinSINR, Rician, Scenario, Users

sweep = {"antennas": [1, 2, 3, 4]}


def scenario(antennas=2, k_db=10.0, power_dbm=36.0):
    street = shadowed_street(propagation=Rician(k_db), power_dbm=power_dbm)
    scene = replace(street, users=Users([(22, 0, 1.5)], antennas=antennas), targets=[])
    # For one user this is the highest rate. Its gain in dB is about the transmit power that a surface saves.
    return Scenario(scene, objective=MaxMinSINR(), frames=1, trials=48)
