"""Design searches: gradiometers, calibration grids, arrays and filter schedules."""
