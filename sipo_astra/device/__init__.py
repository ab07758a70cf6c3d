"""Arrays, kernels and FFTs on the CPU or a GPU, and the ranks that share them."""
