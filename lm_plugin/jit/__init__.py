"""The parts that compiled kernels are made of: decorators, SIMD values and atomics."""
