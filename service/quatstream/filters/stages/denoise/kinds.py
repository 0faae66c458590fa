"""What `Screen` makes of a row. Those from ORDINARY on are accepted as samples of the signal."""

MISSING = 0.0
REPEATED = 1.0
"""A slower sensor's last reading, sent again."""
ABSURD = 2.0
"""Too large for the stream to have reached it."""
WITHHELD = 3.0
"""An outlier, unless the next accepted row bears it out."""
ORDINARY = 4.0
CONFIRMED = 5.0
"""It bears out the rows that were withheld before it."""

# From here on, the recent samples say nothing about this one.
JUMP = 6.0
"""The signal is somewhere else. It bears out the rows that were withheld before it."""
SETTLED = 7.0
"""The signal has become far quieter, so the sizes of past errors mislead."""
AFRESH = 8.0
"""The stream starts here, or all before it was nonsense."""
