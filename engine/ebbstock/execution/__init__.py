"""Chunks, resuming, the cluster and summaries."""
