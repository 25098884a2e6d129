"""Every number that decides an outcome of an automatic fit, and why it has that value.

Sizes of blocks and counts of iterations, which only decide the time, stay with their code.
`make accuracy ARGS=thresholds` shows what halving and doubling each of these does.
"""

# The sample
SAMPLED = 6000  # rows that the tests see; with more they gain little
SEARCHED = 2000  # of those, rows in the neighbour graph and the fit, whose cost is quadratic
COMPONENTS = 96  # principal components in which distances are measured
DIMENSIONS = 32  # of those, the ones in planes and in the model: room for 16 circles
STRAY = 4.0  # a row this many times farther out than nine in ten would own a principal component

# Proposing
NEIGHBORS = 12  # with fewer, the graph of points that are scattered along a curve breaks by chance
LANDMARKS = 500  # enough to resolve the four loops of a surface of genus two
DENSE = 0.8  # the share of the rows that the dense views keep, so a fifth may be outliers
LONG_BAR = 1.7  # death over birth: longer than the holes in a square or hexagonal grid
FEWEST = 12  # rows in a cluster or a loop of steps; fewer cannot make a p-value of 0.01

# Choosing
PREDICTED = 0.5  # the mean cosine, midway from chance to certainty, at which angles count as one
MINOR = 1 / 3  # of both the strongest circle's variance and what is left: the least worth an angle

# Testing
PROMISING = 0.05  # the p-value on the proposing rows beyond which a candidate is not worth a test
STEPS = 0.2  # the share of alpha that is spent on the test for a loop of steps
GAP = 0.22  # in turns: a wider gap makes an arc, however few the points
SMALL_GAP = 1 / 12  # a narrower one is a barrier between wells, however many the points
STEP = 0.25  # in turns: neighbours that differ by more do not say which way the angle went
HIDDEN = 0.25  # in turns: how far apart an unrolled angle may put rows that have the same angle
RESOLVED = 0.9  # the mean cosine among neighbours' angles from which they can show a filled middle
CLOSED = 0.6  # the harmonic share of an angle's energy that no filled-in sheet reaches
SPARSE = 1.5  # the spacing of points, over the usual, that counts as a hole among them
LINK = 0.5  # of the spread: points in the order of angle that are no farther apart are a chain
HANGING = 0.005  # the harmonic share under which a loop exists only through the farthest neighbours
LOOP = 0.8  # the share of the points through which a loop of steps must pass
FEW = 150  # with fewer rows, half are too few to search, and the null is simulated instead

# Fitting
SHRINKAGE = 10.0  # the rows' worth of evidence that the noise is the same in all directions
ROWS_PER_TERM = 8  # for each coefficient of the Fourier series, so that it cannot follow noise
GAIN = 1.0  # nats a row, times log order: harmonics must outweigh the noise, as they can distort
SETTLED = 0.002  # in nats a row: smaller gains only fit the ways in which the noise is not Gaussian
CROWDED = 0.15  # in nats a row: an angle this much less uniform than another has a distorted pace
OUTLYING = 0.005  # the chance of a residual so large that its row starts to lose weight
PLANAR = 0.95  # the share of the rows whose angle a plane must give, if it is to place new rows
ROUGHER = 2.0  # the most by which a fit may multiply an angle's energy, or the shape is no torus

# Channels in time
CHANNELS = 8  # principal components in which rhythms are tested and tracked
PIXELS = 150  # more channels than this are taken to share a unit
QUIET = 0.8  # the share of those that are not scaled up, since a still background is only noise
DISPERSED = 4.0  # the most by which the variance of sparse counts may differ from their mean

# Angles that wander
JUMP = 1e-4  # the chance at each row that an angle starts afresh, so that a lost track recovers
FAITHFUL = 0.7  # the mean cosine with the tested angle under which a fit has become another angle

# Choosing rhythms
REPEATING = 0.25  # the autocorrelation from which a series counts as repeating itself
REPEATS = 0.85  # the share of the best autocorrelation with which a shorter lag is the period
FAINT = 0.02  # of the strongest rhythm's variance: the least that earns an angle, or a longer cycle
RIPPLE = 1e-4  # of all the variance: what is faint beside this is a filter's ripple, or rounding
COHERENT = 9.0  # a slower harmonic's power over its noise's, which chance gives once in 8,000
LOCKED = 4  # the least ratio at which two locked rhythms count as two, as day and week do
ROUGH = 0.125  # how far, relatively, a rhythm may lie from the period that was given
SAME_PERIOD = 0.01  # a relative difference that a slow change of the waveform can cause

# Tracking rhythms
HARMONICS = 32  # of a waveform: enough for a heartbeat's spike, which lasts a thirtieth of a turn
VARYING = 1e-3  # of a waveform's power, times the order: the least noise at each harmonic
GAIN_STRENGTH = 12.0  # the signal-to-noise ratio up to which the gain is averaged over windows
SLACK = 2.0  # times the likeliest step: some "noise" is a quick change of the rhythm itself
CLOCK_TURNS = 6  # the fewest that can show a phase to be steady
ADDITIVE = 3.0  # a phasor's variance over its length's: 2 if noise moves it, and more if it wanders
