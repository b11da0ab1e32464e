"""The layout of the int64 tables through which Python talks to the compiled loops."""

MAX_LANES = 64
HISTORY = 64
"""Row addresses remembered for each ring: a power of two."""
AHEAD = HISTORY // 2
"""A plane's ring also remembers, this far from each row, the address to prefetch."""
MAX_SLOTS = 256

# A program is a header, its steps (source fetches first), its rings, then (ring, dy) slots.
SOURCES, STEPS, RING_TABLE, TILE, LEAD, LAST_LANES, HEADER_FIELDS = range(7)
FUNCTION, TOP, BOTTOM, LEFT, RIGHT, FIRST_RING, END_RING, FIRST_SLOT, SLOTS, STEP_FIELDS = range(10)
OFFSET, PITCH, DEPTH, PIXEL_BYTES, RING_FIELDS = range(5)

# A plane among a routine's arguments.
ADDRESS, STRIDE, HEIGHT, WIDTH, PLANE_FIELDS = range(5)

# The frame loop's arguments: these, then the output planes and the source planes.
PROGRAM, PARAMETERS, OUTPUTS, FRAME_FIELDS = range(4)

# A task list is a header, then its tasks in the order they must start.
CLAIMED, FINISHED, TASKS, LIST_FIELDS = range(4)
ROUTINE, ARGUMENTS, FIRST_ROW, END_ROW, AFTER, TASK_FIELDS = range(6)
