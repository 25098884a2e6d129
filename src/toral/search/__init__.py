"""The automatic search: proposers, the choice among their angles, and the tests."""
