/* Finishes checksums, and cuts a merged frame into segments. */
#include "offload.h"

#include <netinet/in.h>
#include <string.h>

#include <rte_ether.h>
#include <rte_hash_crc.h>
#include <rte_ip.h>
#include <rte_sctp.h>
#include <rte_tcp.h>
#include <rte_udp.h>

static void put16(uint8_t *p, uint16_t value)
{
	p[0] = value >> 8;
	p[1] = value;
}

/* The Internet checksum of the bytes, in host order. */
static uint16_t checksum_of(const uint8_t *p, uint32_t len)
{
	return ~rte_be_to_cpu_16(rte_raw_cksum(p, len));
}

static uint16_t fold(uint32_t sum)
{
	sum = (sum & 0xffff) + (sum >> 16);
	return sum + (sum >> 16);
}

bool offload_checksum(uint8_t *frame, uint32_t len, uint16_t l4, uint16_t checksum)
{
	bool sctp = checksum == offsetof(struct rte_sctp_hdr, cksum);

	if ((uint32_t)l4 + checksum + (sctp ? 4 : 2) > len)
		return false;
	if (sctp) { /* RFC 9260 section 6.8 */
		uint32_t crc = rte_cpu_to_le_32(~rte_hash_crc(frame + l4, len - l4, UINT32_MAX));

		memcpy(frame + l4 + checksum, &crc, sizeof(crc));
	} else { /* the field holds the pseudo-header's sum; to UDP, zero would mean none */
		uint16_t sum = checksum_of(frame + l4, len - l4);

		if (sum == 0 && checksum == offsetof(struct rte_udp_hdr, dgram_cksum))
			sum = UINT16_MAX;
		put16(frame + l4 + checksum, sum);
	}
	return true;
}

static void fix_ip(const struct offloaded *f, uint8_t *ip, uint32_t ip_len)
{
	if (ip[0] >> 4 == 6) {
		put16(ip + 4, ip_len - sizeof(struct rte_ipv6_hdr));
		return;
	}
	put16(ip + 2, ip_len);
	put16(ip + 4, offload_get16(ip + 4) + f->done / f->mss);
	put16(ip + 10, 0);
	put16(ip + 10, checksum_of(ip, (ip[0] & 0xf) * 4));
}

static void fix_tcp(const struct offloaded *f, struct rte_tcp_hdr *tcp, bool last)
{
	tcp->sent_seq = rte_cpu_to_be_32(rte_be_to_cpu_32(tcp->sent_seq) + f->done);
	if (!last)
		tcp->tcp_flags &= ~(RTE_TCP_FIN_FLAG | RTE_TCP_PSH_FLAG);
	if (f->done > 0 && f->cwr_once)
		tcp->tcp_flags &= ~RTE_TCP_CWR_FLAG;
}

static void fix_tunnel_udp(const struct offloaded *f, uint8_t *out, uint32_t len)
{
	const uint16_t checksum = offsetof(struct rte_udp_hdr, dgram_cksum);
	const uint8_t *ip = out + f->at.outer_ip;
	const bool v6 = ip[0] >> 4 == 6;
	const uint8_t *src = ip + (v6 ? offsetof(struct rte_ipv6_hdr, src_addr)
				      : offsetof(struct rte_ipv4_hdr, src_addr));
	uint8_t *udp = out + f->at.udp;
	uint32_t pseudo = IPPROTO_UDP + len - f->at.udp;

	put16(udp + offsetof(struct rte_udp_hdr, dgram_len), len - f->at.udp);
	if (offload_get16(udp + checksum) == 0) /* the tunnel sends none */
		return;
	for (unsigned i = 0; i < (v6 ? 16u : 4u); i += 2)
		pseudo += offload_get16(src + i) + offload_get16(out + f->at.outer_dst + i);
	put16(udp + checksum, fold(pseudo));
	offload_checksum(out, len, f->at.udp, checksum);
}

/* Comes last, as a tunnel's checksum covers the headers in it. */
static void fix_outer(const struct offloaded *f, uint8_t *out, uint32_t len)
{
	if (f->at.udp != 0)
		fix_tunnel_udp(f, out, len);
	if (f->at.gre != 0) {
		put16(out + f->at.gre + 4, 0);
		put16(out + f->at.gre + 4, checksum_of(out + f->at.gre, len - f->at.gre));
	}
	if (f->at.outer_ip != 0)
		fix_ip(f, out + f->at.outer_ip, len - f->at.outer_ip);
	if (f->at.pppoe != 0)
		put16(out + f->at.pppoe + 4, len - f->at.pppoe - 6);
}

uint32_t offload_segment(struct offloaded *f, uint8_t *out)
{
	uint32_t left = f->len - f->at.payload - f->done;
	uint32_t payload = RTE_MIN(left, (uint32_t)f->mss), len = f->at.payload + payload;
	uint8_t *l4 = out + f->l4;
	uint32_t pseudo;

	memcpy(out, f->data, f->at.payload);
	memcpy(out + f->at.payload, f->data + f->at.payload + f->done, payload);
	fix_ip(f, out + f->at.ip, len - f->at.ip);
	if (offload_is_tcp(f))
		fix_tcp(f, (struct rte_tcp_hdr *)l4, payload == left);
	else
		put16(l4 + offsetof(struct rte_udp_hdr, dgram_len), len - f->l4);

	/* The pseudo-header's sum counts the whole frame's length: swap it (RFC 1624). */
	pseudo = offload_get16(l4 + f->checksum) + (uint16_t) ~(f->len - f->l4) + (len - f->l4);
	put16(l4 + f->checksum, fold(pseudo));
	offload_checksum(out, len, f->l4, f->checksum);
	fix_outer(f, out, len);

	f->done += payload;
	if (payload == left)
		f->data = NULL;
	return len;
}
