"""From echoes to detections to tracks. Nothing here is told of any target.

    waveform.py       the symbols of a dwell, and what they can resolve
    maps.py           range-Doppler maps without static clutter, and CFAR detection
    peaks.py          each echo's range and speed between the bins, and its amplitude in every dwell
    apertures.py      the two arrays, and the direction that explains those amplitudes
    measurements.py   by which path an echo came, and so where its target is
    tracks.py         a Kalman filter for one target
    radar.py          where to dwell, and the life of the tracks

Echoes are arrays, [dwells, antennas, symbols, subcarriers], in units of the noise and with their data divided out.
"""
