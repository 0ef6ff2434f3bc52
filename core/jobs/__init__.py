"""What a user asks for, one file each: a job's declaration, and its function.

QGIS loads the declarations even if NumPy is missing, and a command should not wait for the
libraries of the others. So each function imports what it needs when it runs.
"""

from . import (
    abundance,
    apply,
    change,
    compare,
    count,
    cover,
    demo,
    evaluate,
    identify,
    merge,
    picture,
    plots,
    unmix,
)

#: In the order of the work.
JOBS = (
    unmix.JOB,
    cover.JOB,
    abundance.JOB,
    apply.JOB,
    change.JOB,
    count.JOB,
    identify.JOB,
    merge.JOB,
    plots.JOB,
    evaluate.JOB,
    picture.JOB,
    compare.JOB,
    demo.JOB,
    demo.SCENE_JOB,
)
