"""Conversions between the units of atomistic work (eV, angstrom, picosecond, atomic mass unit) and those shown."""

# One eV per square angstrom, in J/m^2.
EV_PER_AREA = 16.02176634
# One eV per cubic angstrom, in GPa.
EV_PER_VOLUME = 10 * EV_PER_AREA
# One eV per atomic mass unit, in square angstrom per square picosecond.
EV_PER_MASS = 9648.533212
# Boltzmann's constant, in eV per kelvin.
BOLTZMANN = 8.617333262e-5
