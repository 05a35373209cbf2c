/* The kernels of one precision, for each width of a batch. */
#define LANES 1
#include "lanes.h"
#define LANES 4
#include "lanes.h"
#define LANES 8
#include "lanes.h"
#define LANES 16
#include "lanes.h"

#undef real
#undef REAL_BYTES
#undef LETTER
