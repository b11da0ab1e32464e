"""The layout of the int64 tables through which Python talks to the compiled loops."""

MAX_LANES = 64
PREFETCH_ROWS = 2

# The frame loop's scratch words. First: 1 if a checked `within()` did not hold, and its interval.
BROKEN_PROMISE, SLOTS = 0, 7

MARGIN = 40
"""The samples round each plane that block loops visit: room for a block and its taps."""
REACH = 16
"""How far outside its plane the search may put a block."""
TAP_REACH = 3
"""How far beyond a block its taps may lie."""

# A plane among a routine's arguments.
ADDRESS, STRIDE, HEIGHT, WIDTH, PLANE_FIELDS = range(5)

# The frame loop's arguments: these, then the output planes and the source planes.
PARAMETERS, TOTALS, TILE, EVERY, FRAME_FIELDS = range(5)

# A task list is a header, then its tasks in the order they must start.
CLAIMED, FINISHED, TASKS, GIVE_WAY, LIST_FIELDS = range(5)
ROUTINE, ARGUMENTS, FIRST_ROW, END_ROW, AFTER, TASK_FIELDS = range(6)

BLOCK_MARGINS = (16, 16 + MAX_LANES)
"""The columns left and right of a plane of blocks, which formulas read in place."""

# A network's layer is a header, then its terms. A zoom is stored plus 1.
LAYER_WEIGHTS, LAYER_BIAS, LAYER_ADDRESS, LAYER_STRIDE = range(4)
LAYER_COLUMNS, LAYER_PITCH, LAYER_FIELDS = range(4, 7)
TERM_ADDRESS, TERM_STRIDE, TERM_ROWS, TERM_DY, TERM_ZOOM_Y, TERM_FIELDS = range(6)

# Jobs that take turns in strips: a header, then for each its routine, arguments and these two.
STRIP_JOBS, STRIPS, STRIPS_FIELDS = range(3)
STRIP_ROWS, JOB_ROWS, STRIP_JOB_FIELDS = range(2, 5)
