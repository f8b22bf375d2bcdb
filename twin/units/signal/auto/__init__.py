"""`level_band = "auto"`: bands from what the tag itself has done.

Real tags are not Gaussian, so no band here is a multiple of a standard deviation. Each is a multiple of how
far the tag usually gets, over that span of time, on its own last weeks.

    diary       The last days by the hour, and the daily cycle in them. The cycle is taken off every sample.
    habits      How far the tag usually strays within hours, which gives the bands for an excursion.
    excursion   Minutes against the last two hours, and hours against the last day: `level_excursion`.
    slow        A day against the week before, so that the seasons pass: `level_drift`.
    watch       Makes points of the samples, and calls the others by the point, the hour and the day.
"""
