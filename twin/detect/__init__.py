"""Change detection: numbers in, a `finding` out. Nothing here knows an alert, a sentence or a kind of unit.

    drift            A model's parameter against its reference: `cusum`, around a `baseline`
    step             A step in a residual that wanders as far as a fault moves it, but more slowly
    shift            A tag with no model, against its own trailing median, less its `seasonal` daily cycle

Each asks how far a healthy signal moves over some lag. A model's residuals are nearly Gaussian, so there the
answer is a variance: `allan` over minutes, and `wander` over hours and days. Real tags have heavy tails, so
there it is a quantile of what their days have reached: `control_limits`. `blocks` and `outliers` serve all.
"""
