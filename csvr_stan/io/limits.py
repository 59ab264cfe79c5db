"""Sizes past which an input is refused at once. All are well above real use."""

MAX_FILE_BYTES = 200 * 2**20
MAX_UNPACKED_BYTES = 500 * 2**20
MAX_CELLS = 20_000_000
FIRST_YEAR = 1900
LAST_YEAR = 2100
MAX_GROUPS = 60
MAX_REGIONS = 1000
