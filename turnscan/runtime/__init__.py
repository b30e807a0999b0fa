"""How a run behaves on this computer: its progress, its threads and its compiled kernels."""
