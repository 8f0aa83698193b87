"""Sizes beyond which input is refused at once. All are well above real use."""

VARIABLES = 300
LAGS = 120
REGRESSORS = 4_000
HORIZON = 1_000
DRAWS = 10_000_000
EXPRESSION_DEPTH = 50
EXPRESSION_LENGTH = 10_000
RESTRICTIONS = 20_000  # after lists of variables and ranges of horizons are spelt out
PARAMETERS = 100  # of [equations]
ARRAY_BYTES = 16 * 2**30  # the draws of one result, or the factors of one posterior
GAP_NUMBERS = 50_000_000  # that drawing the unknown cells takes, in each chain

FILE_BYTES = 512 * 2**20  # of a data file, and again of what it unpacks to
CONFIG_BYTES = 16 * 2**20
ROWS = 5_000_000
COLUMNS = 20_000
CELLS = 50_000_000
SAMPLE_NUMBERS = 200_000_000  # a sample's rows times its regressors and variables
