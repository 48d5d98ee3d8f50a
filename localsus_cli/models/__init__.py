"""Limit states: functions of the physical inputs."""
