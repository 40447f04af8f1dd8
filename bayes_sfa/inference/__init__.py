"""The two kinds of fit, and the three ways to get one."""
