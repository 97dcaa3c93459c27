"""Size limits on input, far above real use, so that a wrong file is refused at once."""

FILE_BYTES = 64 * 2**20  # also for what a member of a zip file unpacks to
ZIP_MEMBERS = 20_000
WORKBOOK_BYTES = 256 * 2**20  # all of a workbook, unpacked
SHEET_CELLS = 10_000_000  # from A1 to the last row and column that hold anything
XML_DEPTH = 32
TOML_KEY_PARTS = 32  # the parser needs memory in the square of the parts of a dotted key
COLUMNS_FILE_CHARACTERS = 200_000
OPTIONS_PER_GROUP = 64
TASKS_PER_JOB = 100_000
# Beyond this a square or a fifth power of an input value could overflow.
LARGEST_NUMBER = 1e15
SMALLEST_SIZE = 1e-6
