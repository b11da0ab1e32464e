"""The layout of the int64 tables through which Python talks to the compiled loops."""

MAX_LANES = 64
HISTORY = 64
"""Row addresses remembered for each ring: a power of two."""
AHEAD = HISTORY // 2
"""A plane's ring also remembers, this far from each row, the address to prefetch."""
PREFETCH_ROWS = 2

# The frame loop's scratch words: a row function's slots, the tile in hand, then the histories.
MAX_SLOTS = 256
TILE_START, TILE_COLUMNS, OUTPUT_ROW = range(MAX_SLOTS, MAX_SLOTS + 3)
HISTORIES = MAX_SLOTS + 8

MARGIN = 40
"""The samples round each plane that block loops visit: room for REACH, a block and its taps."""
REACH = 16
"""How far outside its plane a vector may put a block."""

# A program is a header, its steps (source fetches first), its rings, then (ring, dy) slots.
SOURCES, STEPS, RING_TABLE, LEAD, LAST_LANES = range(5)
MAKE_ROW, FETCH_ROW, FINISH_TAIL, HEADER_FIELDS = range(5, 9)
FUNCTION, TOP, BOTTOM, LEFT, RIGHT, FIRST_RING, END_RING, FIRST_SLOT, SLOTS, STEP_FIELDS = range(10)
OFFSET, PITCH, DEPTH, PIXEL_BYTES, PLANE, RING_FIELDS = range(6)

# A plane among a routine's arguments.
ADDRESS, STRIDE, HEIGHT, WIDTH, PLANE_FIELDS = range(5)

# The frame loop's arguments: these, then the output planes and the source planes.
PROGRAM, PARAMETERS, TILE, EVERY, FRAME_FIELDS = range(5)

# A task list is a header, then its tasks in the order they must start.
CLAIMED, FINISHED, TASKS, LIST_FIELDS = range(4)
ROUTINE, ARGUMENTS, FIRST_ROW, END_ROW, AFTER, TASK_FIELDS = range(6)
