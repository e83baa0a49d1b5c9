"""What happens when in the burn-in of a fit with regions, as shares of it."""

REGIONS_JOIN_AT = 0.05  # the forest for all rows first takes what it can explain by itself
WATCHED_FROM, REVEALED_AT = 0.35, 0.6  # predictions of the hidden rows are averaged in between
SEARCH_ENDS_AT = 0.9
SEARCH_EVERY = 10  # sweeps

HIDDEN_SHARE = 0.15  # of the rows, from each chain
# Where the learning of τ starts: a tier's prior sd of f, as a share of what it has to explain.
STARTING_SHARE = 0.3
