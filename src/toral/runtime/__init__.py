"""Compilation, threads, memory and optional packages: what every other folder runs on."""
