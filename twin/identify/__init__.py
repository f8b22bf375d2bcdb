"""System identification shared by every kind of unit.

A kind's `fit(config, record, request)` states its model as a `pem.Problem` and returns a `result.Fit`.
`commissioning` does the rest, and is the place to start reading.

    manual       which part is a step test                refutation     what must not be written
    record       the data, on the unit's ticks            steps, lags    cleaner inputs, and first guesses
    noise        what the model leaves, and its memory    pem            the search, and the intervals
    verdicts     which parameters the data can tell       feedback       is there a controller in the loop?
    validation   checks on data that wasn't fitted        arx, armax     black boxes, and their orders
    scoring      a prediction with its error              wander         how far a healthy plant strays

The method and its vocabulary are Ljung's, "System Identification: Theory for the User".
"""
