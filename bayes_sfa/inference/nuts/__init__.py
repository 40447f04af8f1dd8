"""The compiled engine: nutpie's NUTS on one density that serves every model."""
