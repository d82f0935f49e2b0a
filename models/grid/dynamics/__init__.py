"""Time-domain simulation of machines, their controls and loads on the AC network."""
