"""The model, which every mapping job makes or loads. Start at `model.py`."""
