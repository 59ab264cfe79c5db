"""The two engines that run a Stan program, and runs made elsewhere."""
