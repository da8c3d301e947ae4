"""What a network costs, and the ranking of networks by it.

- Elastic constants: ``voigt``, ``stiffness`` and ``published``.
- Fields of lines between two half-spaces: ``stroh``, ``fields`` and ``mesh_fields``.
- Their elastic energy: ``elastic`` and ``coupling``. ``elasticity`` applies it to a solved network, ``splitting`` to
  partials, and ``true_reference`` to the choice of the reference state.
- Whole energies from a potential: ``interface_energy``, which takes a flat network to ``gamma``, ``slip_model``,
  ``slip`` and ``slip_lines``, and any other to ``cores``.
- The order of networks: ``ranking``.
"""
