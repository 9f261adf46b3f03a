"""From a model to a result: compile, search, prove, answer and audit. `api.py` is the way in."""
