"""Adapters of learned models, one a file. All but `catalog` import torch."""
