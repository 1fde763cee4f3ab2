"""Metres, up and a place on the earth, from GPS and an IMU."""
