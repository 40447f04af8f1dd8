"""The likelihood of a panel's producers when inefficiency has a transient part as well as a persistent one.

Row t has the residual e = sigma_unit T - U + x, where x = v - sigma_transient |N| is new in each row. So x is skew
normal, and the rows are independent given the producer's T and its rank in U.

`skew_normal` has the rows' densities. `grid` integrates them over both of the producer's variables, and `steady` over
one, which is enough if U is the same in all the rows. `likelihood` and `given_data` are what the law calls.
"""
