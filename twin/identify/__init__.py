"""System identification shared by every kind of unit.

A kind's `fit(config, record, request)` states its model as a `pem.Problem` and returns a `result.Fit`.
`commissioning` does the rest, and is the place to start reading.

    step_detection    which part is a step test           acceptance    what must not be written
    record            the data, on the unit's ticks       steps, lags   cleaner inputs, and first guesses
    noise             the residuals' noise model          pem           the search, and the intervals
    identifiability   which parameters the data fixes     feedback      is there a controller in the loop?
    subset_selection  which keep their old values         arx, armax    black boxes, and their orders
    validation        checks on data that wasn't fitted   wander        how far a healthy plant strays
    scoring           a prediction with its error

The method and its vocabulary are Ljung's, "System Identification: Theory for the User".
"""
