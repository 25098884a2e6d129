"""An angle that turns. A hidden Markov model counts its turns, and its waveform refines it."""
