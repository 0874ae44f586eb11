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
		uint16_t sum = ~rte_raw_cksum(frame + l4, len - l4);

		if (sum == 0 && checksum == offsetof(struct rte_udp_hdr, dgram_cksum))
			sum = UINT16_MAX;
		memcpy(frame + l4 + checksum, &sum, sizeof(sum));
	}
	return true;
}

static void fix_ip(const struct offloaded *f, uint8_t *ip, uint32_t ip_len)
{
	struct rte_ipv4_hdr *v4 = (struct rte_ipv4_hdr *)ip;
	struct rte_ipv6_hdr *v6 = (struct rte_ipv6_hdr *)ip;

	if (ip[0] >> 4 == 6) {
		v6->payload_len = htons(ip_len - sizeof(*v6));
		return;
	}
	v4->total_length = htons(ip_len);
	v4->packet_id = htons(ntohs(v4->packet_id) + f->done / f->mss);
	v4->hdr_checksum = 0;
	v4->hdr_checksum = rte_ipv4_cksum(v4);
}

static void fix_tcp(const struct offloaded *f, struct rte_tcp_hdr *tcp, bool last)
{
	tcp->sent_seq = htonl(ntohl(tcp->sent_seq) + f->done);
	if (!last)
		tcp->tcp_flags &= ~(RTE_TCP_FIN_FLAG | RTE_TCP_PSH_FLAG);
	if (f->done > 0 && f->cwr_once)
		tcp->tcp_flags &= ~RTE_TCP_CWR_FLAG;
}

static void fix_tunnel_udp(const struct offloaded *f, uint8_t *out, uint32_t len)
{
	const uint8_t *ip = out + f->at.outer_ip;
	const bool v6 = ip[0] >> 4 == 6;
	const uint8_t *src = ip + (v6 ? offsetof(struct rte_ipv6_hdr, src_addr)
				      : offsetof(struct rte_ipv4_hdr, src_addr));
	struct rte_udp_hdr *udp = (struct rte_udp_hdr *)(out + f->at.udp);

	udp->dgram_len = htons(len - f->at.udp);
	if (udp->dgram_cksum == 0) /* the tunnel sends none */
		return;
	const uint32_t addresses = ntohs(rte_raw_cksum(src, v6 ? 16 : 4)) +
				   ntohs(rte_raw_cksum(out + f->at.outer_dst, v6 ? 16 : 4));

	udp->dgram_cksum = htons(fold(addresses + IPPROTO_UDP + len - f->at.udp));
	offload_checksum(out, len, f->at.udp, offsetof(struct rte_udp_hdr, dgram_cksum));
}

/* Comes last, as a tunnel's checksum covers the headers in it. */
static void fix_outer(const struct offloaded *f, uint8_t *out, uint32_t len)
{
	if (f->at.udp != 0)
		fix_tunnel_udp(f, out, len);
	if (f->at.gre != 0) {
		*(unaligned_uint16_t *)(out + f->at.gre + 4) = 0;
		offload_checksum(out, len, f->at.gre, 4);
	}
	if (f->at.outer_ip != 0)
		fix_ip(f, out + f->at.outer_ip, len - f->at.outer_ip);
	if (f->at.pppoe != 0)
		*(unaligned_uint16_t *)(out + f->at.pppoe + 4) = htons(len - f->at.pppoe - 6);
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
		((struct rte_udp_hdr *)l4)->dgram_len = htons(len - f->l4);

	/* The pseudo-header's sum counts the whole frame's length: swap it (RFC 1624). */
	pseudo = ntohs(*(unaligned_uint16_t *)(l4 + f->checksum)) + (uint16_t) ~(f->len - f->l4) +
		 (len - f->l4);
	*(unaligned_uint16_t *)(l4 + f->checksum) = htons(fold(pseudo));
	offload_checksum(out, len, f->l4, f->checksum);
	fix_outer(f, out, len);

	f->done += payload;
	if (payload == left)
		f->data = NULL;
	return len;
}
