/* Does in software what the kernel expected a NIC to do to a frame. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* Where the headers are that differ between segments. 0 means that there is none. */
struct offload_layout {
	uint16_t pppoe;
	uint16_t outer_ip, outer_dst; /* a tunnel's, and the address that its checksum covers */
	uint16_t udp, gre;	      /* the tunnel's header */
	uint16_t ip;
	uint16_t payload; /* each segment repeats all before it */
};

/* A frame as the kernel gave it, and how much of it has been handed over. */
struct offloaded {
	uint8_t *data; /* NULL if there is none */
	uint32_t len;
	uint32_t done;	   /* payload bytes already cut off */
	uint16_t mss;	   /* 0 if it is one frame on the wire */
	uint16_t l4;	   /* the innermost transport header */
	uint16_t checksum; /* offset from l4 of the unfinished checksum; 0 if it is finished */
	bool cwr_once;	   /* CWR belongs to the first segment alone (RFC 3168 section 6.1.2) */
	struct offload_layout at;
};

bool offload_is_tcp(const struct offloaded *f);
/* Completes a frame's checksum. False if the offsets lie outside it. */
bool offload_checksum(uint8_t *frame, uint32_t len, uint16_t l4, uint16_t checksum);
/* Fills in f->at. False unless the frame is TCP or UDP in IP, in at most one tunnel. */
bool offload_parse(struct offloaded *f);
/* Writes the next segment to out, and returns its length. */
uint32_t offload_segment(struct offloaded *f, uint8_t *out);
