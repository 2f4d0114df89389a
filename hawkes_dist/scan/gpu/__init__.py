"""The chunked prefix scan, in torch operations and in fused Triton kernels."""
