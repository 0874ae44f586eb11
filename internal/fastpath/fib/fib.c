#include "fib.h"

/* Not const, so that it takes no room in the binary. */
struct fib_entry fib_empty[FIB_ROOT_SIZE];
