"""Where it is computed: arrays and kernels, on the CPU or a GPU. They know no physics."""
