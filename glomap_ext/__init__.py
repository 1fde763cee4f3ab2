"""The compiled solver and tracker kernels of vidmap-hloc: arrays in, arrays out.

Private to vidmap-hloc. Malformed arrays raise ValueError.
"""
