"""Checks that every fit gets, beyond those of the data. `caveats` gathers their findings."""
