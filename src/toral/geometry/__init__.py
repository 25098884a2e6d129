"""Metrics, neighbours, landmarks, covers, coresets and delay embeddings."""
