"""Figures of a column's rehearsal, for the tests and the benchmark."""

import numpy as np

from tests.twin.support import rmse
from twin.identify import scoring
from twin.units.column.study.tuning.search import Limits
from twin.units.column.study.tuning.study import Study


def pump_moves(run, when=slice(None)):
    return rmse(np.diff(run.truth["discharge_pump"][when]))


def predicted(run, checked=True):
    """The scorecard's prediction for the ticks with advice, taken as one stretch."""
    ok = run.status == "ok"
    ran = {name: x[ok] for name, x in (run.truth | run.estimates | run.actual).items()}
    ran["turbidity_checked"] = np.full(ok.sum(), float(checked))
    return scoring.predict(run.config, [{name: x.tolist() for name, x in ran.items()}])


def tuned(config):
    """The keys that `twinctl tune --grid 4` prints."""
    study = Study(config)
    limits = Limits(kp=study.quiet_kp)
    found = study.tune(study.survey(study.grid(4, Limits()), "moon"), limits)
    return found["tuned"].schedule.rising._asdict()
