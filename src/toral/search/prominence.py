"""Whether a real circle is one of the main ones of a recording, or a minor one."""

# A circle is minor if it has neither of these shares of variance.
MIN_SHARE_OF_STRONGEST = 0.05
MIN_SIGNAL_TO_NOISE = 0.2  # of what the stronger ones leave, in its own clearest direction
RIPPLE_VARIANCE = 0.003  # of all: what is faint beside this is a filter's ripple, or rounding
# Of the variance. Among several channels, a rhythm must matter beside this much of them.
RIVAL_SHARE_OF_CHANNELS = 0.5

FAINT = "It is real, but faint beside the rest of the recording."


def is_faint(variance: float, strongest: float, signal_to_noise: float) -> bool:
    """The variances are shares of that of all the channels."""
    is_weak = variance < MIN_SHARE_OF_STRONGEST * max(strongest, RIPPLE_VARIANCE)
    return is_weak and signal_to_noise < MIN_SIGNAL_TO_NOISE
