"""The ways to find a circle. Each joins a proposer to its test."""
