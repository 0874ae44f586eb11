/* The base AQM (RFC 9332 figure 8). */
#include "fifo.h"

/* More than it takes p to cross its range. A longer gap changes nothing further. */
#define UPDATES_MAX 4096

static uint64_t head_delay(const struct queue *q, enum lane lane, uint64_t time)
{
	const struct fifo *f = &q->fifos[lane];
	return fifo_empty(f) || fifo_first(f)->since > time ? 0 : time - fifo_first(f)->since;
}

void pi2_update(const struct queue_config *c, uint64_t now)
{
	struct queue *q = c->state;
	struct pi2 *s = &q->pi2;
	for (unsigned n = 0; s->due <= now; n++, s->due += c->t_update) {
		if (n == UPDATES_MAX || (q->packets == 0 && s->p == 0 && s->previous == 0)) {
			s->due = now + c->t_update;
			break;
		}
		/* Idle time is only caught up with at the next packet, and is no overload. */
		if (q->packets && s->p * s->p >= c->p_cmax)
			s->overloaded += c->t_update;
		uint64_t delay = RTE_MAX(head_delay(q, LANE_CLASSIC, s->due),
					 head_delay(q, LANE_L4S, s->due));
		double p = s->p + c->alpha * ((double)delay - (double)c->target) +
			   c->beta * ((double)delay - (double)s->previous);
		s->p = !c->aqm || p < 0 ? 0 : p > 1 ? 1 : p;
		s->previous = delay;
	}
	s->p_cl = RTE_MIN(c->k * s->p, 1.0);
	s->p_c = s->p * s->p;
}
