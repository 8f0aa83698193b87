"""VAR algebra for one draw, on one recursion. In NumPy the same text takes a stack of draws.

y_t = A' x_t + B0 e_t has n variables, p lags and k regressors
x_t = (1, y_{t-1}, ..., y_{t-p}, z_t). `coefficients` is A, `impact` is B0, and the shocks e_t are
independent normals with the s.d. s_t, which is 1 in normal times.
"""
