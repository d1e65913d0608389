"""Stages that find peaks: `detect_peaks` with its methods, and the steps of method cwt one by one."""
