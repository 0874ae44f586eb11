/* The tables of compiler/node.yaml, with fresh state for each run. A tick is a nanosecond. */
#include "fuzz.h"

/* In compiler/main.go. It takes the names of the options that are set. */
const struct tables *compile(const char *options);

static struct tables tables;
static struct queue_table queues;

#define AS_FORMAT(name) "%s "
#define AS_NAME(name) , o->name ? #name : ""

void node_compile(const struct options *o)
{
	char names[256];
	snprintf(names, sizeof(names), OPTIONS(AS_FORMAT) OPTIONS(AS_NAME));
	tables = *compile(names);
	/* Their addresses stay, as Linux would give them. */
	tables.ports[CORE].host = tables.ports[GATEWAY].host = o->hosts;
	tables.host_interval = o->hosts ? tables.punt_interval : 0;
}

static void reset_flows(const struct flow_table *t)
{
	for (uint32_t slot = 0; t && slot < t->count; slot++) /* none is ever removed */
		t->flows[slot].due = t->flows[slot].octets = t->flows[slot].carry = 0;
}

struct tables node_open(void)
{
	queues = *tables.queue;
	for (unsigned port = 0; port < PORT_COUNT; port++) {
		struct meter_state *meter = tables.marker->links[port].state;
		struct queue **queue = &queues.ports[port].state;
		*meter = (struct meter_state){0};
		meter_init(meter);
		if (*queue)
			REQUIRE((*queue = queue_create((*queue)->capacity, SOCKET_ID_ANY)) != NULL);
	}
	reset_flows(tables.edge->flows);
	reset_flows(tables.edge->filters);
	struct tables t = tables;
	t.queue = &queues;
	return t;
}

void node_close(void)
{
	for (unsigned port = 0; port < PORT_COUNT; port++)
		queue_free(queues.ports[port].state);
}
