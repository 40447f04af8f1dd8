"""What needs no frontier: the probit, linear regressions and their tests."""
