"""One model from its config to its result, and into a folder that it can resume from.

Files, `identify` and studies all go one way: `Spec` -> `Model` -> `run(model, observer, stop)`.
"""
