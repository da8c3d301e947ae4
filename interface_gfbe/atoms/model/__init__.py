"""Energies, forces and relaxation of atoms. The rest of the package asks ``model.Model`` for all of them."""
