"""From echoes to detections to tracks. Nothing here is told of any target.

    waveform.py       the symbols of a dwell, and what they can resolve
    maps.py           range-Doppler maps without static clutter, and CFAR detection
    echo_fits.py      an echo's range and speed between the bins, alone or beside others
    peaks.py          the echoes behind the detections, and their amplitudes in every dwell
    apertures.py      the two arrays, and the direction that explains those amplitudes
    measurements.py   by which path an echo came, and so where its target is
    tracks.py         a Kalman filter for one target
    data.py           filters for the echoes of the users' data, and what those say of the tracks
    schedule.py       where the surface dwells
    radar.py          the life of the tracks

Echoes are arrays, [dwells, antennas, symbols, subcarriers], in units of the noise and with their data divided out.
"""
