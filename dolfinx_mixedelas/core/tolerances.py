"""When two numbers count as equal. Each of these is a share of their size."""

#: What rounding leaves of a number that a few operations give.
ROUNDING = 1e-13
#: What it leaves of one that comes out of a fit, a solve or many sums.
NOISE = 1e-10
#: How far numbers that a user typed, or that a file holds, may miss what they stand for.
TYPED = 1e-8
