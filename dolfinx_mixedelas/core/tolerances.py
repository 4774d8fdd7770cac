"""When two numbers count as equal. Each of these is a share of their size."""

#: What one sum or product of floating-point numbers may lose.
PRECISION = 1e-14
#: What a formula of several may lose.
ROUNDING = 1e-13
#: What rounding leaves of a zero that comes out of a fit or a solve.
NOISE = 1e-9
#: How far numbers that a user typed may miss what they stand for.
TYPED = 1e-6
