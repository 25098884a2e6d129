"""Metrics, landmarks, covers and sliding windows."""
