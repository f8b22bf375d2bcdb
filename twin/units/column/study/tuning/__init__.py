"""PI gains for the column, with a proof that no sequence of directions can destabilise the loop.

loop         the closed loop as a switched system with delays
lmi          searches for a Lyapunov-Krasovskii functional, in cvxpy
proof        checks what the solver found; nothing counts before this
frozen       each direction alone: margins, the stable region and the AMIGO rule
switching    searches for a sequence of directions that does destabilise
response     simulated steps and ripple
search       the grid, the guaranteed-cost gains, and a pair for each direction
study        all of it, for one column
"""
