#define _GNU_SOURCE
#include "binding.h"

#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include <rte_eal.h>
#include <rte_log.h>

static int log_fd;
static FILE *error_stream;
static _Atomic uint64_t lost;

static __thread struct dpdk_log_record *held;
static __thread unsigned int held_count, held_cap;

/* Workers get here through drivers: the pipe does not block, and what does not fit is counted. */
static ssize_t emit(void *cookie, const char *text, size_t len)
{
	const int level = cookie != NULL ? (intptr_t)cookie : rte_log_cur_msg_loglevel();
	struct dpdk_log_record record = {.level = level};

	memcpy(record.text, text, RTE_MIN(len, sizeof(record.text) - 1));
	if (level <= (int)RTE_LOG_WARNING && held_count < held_cap)
		held[held_count++] = record;
	else if (write(log_fd, &record, sizeof(record)) < 0)
		lost++;
	return len;
}

/* A stream of level 0 takes that of each message. */
static FILE *open_stream(intptr_t level)
{
	FILE *stream = fopencookie((void *)level, "w", (cookie_io_functions_t){.write = emit});

	if (stream != NULL)
		setlinebuf(stream);
	return stream;
}

bool dpdk_log_open(int fd)
{
	FILE *log = open_stream(0), *out = open_stream(RTE_LOG_DEBUG);

	error_stream = open_stream(RTE_LOG_ERR);
	if (log == NULL || out == NULL || error_stream == NULL)
		return false;
	log_fd = fd;
	stdout = out; /* the EAL and some drivers call printf */
	return rte_openlog_stream(log) == 0;
}

uint64_t dpdk_log_take_lost(void)
{
	return atomic_exchange(&lost, 0);
}

void dpdk_log_hold(struct dpdk_log_record *buf, unsigned int cap)
{
	held = buf;
	held_cap = cap;
	held_count = 0;
}

unsigned int dpdk_log_release(void)
{
	held_cap = 0;
	return held_count;
}

static bool starting;

/* From 25.11 the EAL exits on a wrong argument, while what it said is still held. */
static void explain_exit(void)
{
	if (!starting)
		return;
	const char *cause = held_count > 0 ? held[0].text : "no reason given";

	dprintf(STDERR_FILENO, "pcnd: DPDK ended the process (%.*s); check dpdk.eal_args\n",
		(int)strcspn(cause, "\n"), cause);
	_exit(EXIT_FAILURE);
}

int dpdk_eal_init(int argc, char **argv)
{
	FILE *real_stderr = stderr;
	int ret;

	/* The EAL makes a run-time folder even if it has nothing to put there, unless it cannot. */
	setenv("RUNTIME_DIRECTORY", "/dev/null", 1);
	stderr = error_stream; /* getopt and the EAL's fatal alerts bypass the log */
	starting = atexit(explain_exit) == 0;
	ret = rte_eal_init(argc, argv);
	starting = false;
	stderr = real_stderr;
	return ret;
}
