"""Compilation, threads, warnings, memory and optional packages: what other folders run on."""
