"""The Python interface, which the root package exports.

`functions` has a function for each job, and `estimator` the class for scikit-learn. `inputs`
converts their arguments, `dataset` their results, and `calling` adds their help and warnings.
"""
