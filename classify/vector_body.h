/*
 * Reads a burst's headers with a 32-bit lane for each packet: the body of every variant. The
 * including file defines CLASSIFIER, TARGET, LANES, the types lanes and truth, and these:
 *
 *   load_words(p, at)    the four words from p[k] + at on, each in lane k of its own vector
 *   equal(a, b)          a truth for each lane; & | and ~ combine them
 *   less(a, b)           the same, for values under 2^31
 *   pick(t, a, b)        a where t holds, else b
 *   bits_of(t)           a bit for each lane
 *   look_up(table, v)    byte v of eight
 *   store_bytes(p, v)    each lane's low byte
 *
 * Words are little-endian, so a header's first byte is a word's lowest.
 */

#define VECTOR static __rte_always_inline TARGET
#define EACH_GROUP(i, b) for (size_t i = 0, n = (b)->n; i < n; i += LANES)

_Static_assert(RTE_BYTE_ORDER == RTE_LITTLE_ENDIAN, "words are taken apart by shifts");
_Static_assert(BURST_GROUP % LANES == 0, "a burst is padded to whole vectors");
_Static_assert(offsetof(struct rte_mbuf, data_len) == offsetof(struct rte_mbuf, pkt_len) + 4,
	       "one load fetches both lengths");

VECTOR lanes all(uint32_t value)
{
	return (lanes){0} + value;
}

VECTOR lanes load_lanes(const uint32_t *p)
{
	return *(const lanes *)p;
}

VECTOR truth is(lanes v, uint32_t value)
{
	return equal(v, all(value));
}

VECTOR truth within(lanes byte, uint32_t least, uint32_t most)
{
	return less(all(least - 1), byte) & less(byte, all(most + 1));
}

/* The big-endian number in a word's first two bytes. */
VECTOR lanes be16(lanes v)
{
	return (v << 8 & 0xff00) | (v >> 8 & 0xff);
}

VECTOR truth has_ports(lanes proto)
{
	return is(proto, IPPROTO_UDP) | is(proto, IPPROTO_TCP);
}

/* Unicast, and on a routed port for its MAC on one of its VLANs. */
VECTOR truth is_accepted(const struct port *port, const uint8_t *const *frames, lanes vlan)
{
	const struct words macs = load_words(frames, 0);
	truth unicast = is(macs.w[0] & 1, 0);
	if (!port->routed)
		return unicast;
	if (!port->any_mac)
		unicast &= is(macs.w[0], load32(port->mac)) &
			   is(macs.w[1] & 0xffff, load16(port->mac + 4));
	truth ours = less(vlan, all(0)); /* none */
	for (unsigned k = 0; k < port->vlan_count; k++)
		ours |= is(vlan, rte_cpu_to_be_16(port->vlans[k]));
	return unicast & ours;
}

static TARGET uint32_t parse(struct burst *b, const struct tcmap *map, uint32_t mtu)
{
	const struct port *port = &b->ports[b->in];
	struct rte_mbuf *const *mbuf = b->mbuf;
	mask_t ipv4 = 0, ipv6 = 0, mpls = 0, tagged = 0, regular = 0, large = 0;
	lanes bytes = {0}, index;
	for (unsigned k = 0; k < LANES; k++)
		index[k] = k;

	EACH_GROUP(i, b)
	{
		const struct words lengths = load_words((const uint8_t *const *)mbuf + i,
							offsetof(struct rte_mbuf, pkt_len));
		const lanes len = lengths.w[0];
		const truth whole =
			equal(len, lengths.w[1] & 0xffff) & less(all(REGULAR_MIN - 1), len);
		if (unlikely(bits_of(whole) != mask_below(LANES)))
			continue;

		const uint8_t *frames[LANES];
#pragma GCC unroll 16
		for (unsigned k = 0; k < LANES; k++) {
			frames[k] = rte_pktmbuf_mtod(mbuf[i + k], const uint8_t *);
			b->l3[i + k] = (uint8_t *)frames[k] + ETH_LEN;
		}
		/* From the EtherType on, or with a tag from the one after it. */
		const struct words h = load_words(frames, ETH_MACS_LEN);
		const lanes outer = h.w[0] & 0xffff;
		const truth tag = is(outer, RTE_BE16(RTE_ETHER_TYPE_VLAN)) |
				  is(outer, RTE_BE16(RTE_ETHER_TYPE_QINQ)) |
				  is(outer, RTE_BE16(RTE_ETHER_TYPE_QINQ1));
		const lanes head = pick(tag, h.w[1], h.w[0]);
		const lanes l2_len = pick(tag, all(ETH_LEN + TAG_LEN), all(ETH_LEN));

		const truth v4 =
			is(head & 0xffffff, RTE_IPV4_VHL_DEF << 16 | RTE_BE16(RTE_ETHER_TYPE_IPV4));
		truth known = v4, fit = v4;
		lanes ds = head >> 24;
		ipv4 |= bits_of(v4) << i;
		if (bits_of(v4) != mask_below(LANES)) {
			const truth v6 =
				is(head & 0xf0ffff, 6 << 20 | RTE_BE16(RTE_ETHER_TYPE_IPV6)) &
				less(l2_len + (IPV6_LEN + PORTS_LEN - 1), len);
			const truth label = is(head & 0xffff, RTE_BE16(RTE_ETHER_TYPE_MPLS));
			const lanes tc = pick(tag, h.w[2], h.w[1]) >> 1 & 7;
			const lanes next_header = pick(tag, h.w[3], h.w[2]) & 0xff;
			ds = pick(v6, (head >> 12 & 0xf0) | head >> 28, ds);
			ds = pick(label, look_up(load64(map->ds_of_tc), tc), ds);
			ipv6 |= bits_of(v6) << i;
			mpls |= bits_of(label) << i;
			known |= v6 | label;
			fit |= (v6 & ~is(next_header, IPPROTO_ICMPV6)) | label;
		}
		tagged |= bits_of(tag & known) << i;
		if (mtu) {
			large |= bits_of(less(all(mtu), len - l2_len + GROWTH_MAX)) << i;
			const lanes vlan = pick(tag, h.w[0] >> 16 & RTE_BE16(0xfff), all(0));
			regular |= bits_of(fit & is_accepted(port, frames, vlan)) << i;
		}
		bytes += pick(known & less(index, all(n - i)), len, all(0));
		store_bytes(b->ds + i, ds);
		*(lanes *)(b->len + i) = len;
		*(lanes *)(b->l2_len + i) = l2_len;
	}
	b->ipv4 = mask_guess(ipv4 & b->live, b->live);
	b->ipv6 = mask_guess(ipv6 & b->live, b->live);
	b->mpls = mask_guess(mpls & b->live, b->live);
	b->regular = mask_guess(regular & b->live, b->live);
	b->large = large;
	FOR_EACH (i, tagged)
		b->l3[i] += TAG_LEN;

	uint32_t sum = 0;
	for (unsigned k = 0; k < LANES; k++)
		sum += bytes[k];
	FOR_EACH (i, b->live & ~(ipv4 | ipv6 | mpls)) {
		classify_one(b, i, map);
		sum += b->len[i];
	}
	return sum;
}

/* Returns each packet's l3, with a blank in the place of those outside mask. */
VECTOR const uint8_t *const *headers_of(const struct burst *b, mask_t mask, const uint8_t **spare)
{
	static const uint8_t blank[LABEL_LEN + IPV6_LEN + 16];
	if (mask == mask_below(b->n))
		return (const uint8_t *const *)b->l3;
	EACH_GROUP(i, b)
	for (unsigned k = 0; k < LANES; k++)
		spare[i + k] = blank;
	FOR_EACH (i, mask)
		spare[i] = b->l3[i];
	return spare;
}

/* A test that few IPv4 addresses fail, but all martian and link-scoped ones. */
VECTOR truth is_ordinary_ipv4(lanes addr)
{
	return within(addr & 0xff, 1, 223) &
	       ~(is(addr & 0xff, 127) | is(addr & 0xffff, RTE_BE16(0xa9fe)));
}

/* The fields that only a router checks. */
VECTOR truth is_valid_ipv4(lanes first, struct words rest, lanes room)
{
	const lanes whole = first + rest.w[0] + rest.w[1] + rest.w[2] + rest.w[3];
	const lanes high = (first >> 16) + (rest.w[0] >> 16) + (rest.w[1] >> 16) +
			   (rest.w[2] >> 16) + (rest.w[3] >> 16);
	const lanes sum = whole - (high << 16) + high, len = be16(first >> 16);
	return is((sum & 0xffff) + (sum >> 16), 0xffff) & less(all(IPV4_LEN - 1), len) &
	       ~less(room, len);
}

VECTOR mask_t screen_family(const struct burst *b, mask_t mask, bool v6, bool routed)
{
	if (mask == 0)
		return 0;
	const uint8_t *spare[BURST_MAX], *const *ip = headers_of(b, mask, spare);
	mask_t passed = 0;
	EACH_GROUP(i, b)
	{
		const lanes room = load_lanes(b->len + i) - load_lanes(b->l2_len + i);
		const struct words h = load_words(ip + i, 4);
		const lanes ttl = v6 ? h.w[0] >> 24 : h.w[1] & 0xff;
		/* On a wire, a TTL of 2 or 255 may be that of a message between neighbours. */
		truth good = routed ? less(all(1), ttl) : within(ttl, 3, 254);
		if (v6) {
			const lanes dst = load_words(ip + i, IPV6_DST).w[0];
			good &= within(h.w[1] & 0xff, 1, 0xfd) & within(dst & 0xff, 1, 0xfd);
			good &= routed ? ~less(room, be16(h.w[0]) + IPV6_LEN)
				       : has_ports(h.w[0] >> 16 & 0xff);
		} else {
			good &= is_ordinary_ipv4(h.w[2]) & is_ordinary_ipv4(h.w[3]);
			if (routed)
				good &= is_valid_ipv4(load_words(ip + i, 0).w[0], h, room);
		}
		passed |= bits_of(good) << i;
	}
	return mask_guess(passed & mask, mask);
}

static TARGET mask_t screen(const struct burst *b, mask_t mask)
{
	const mask_t ipv4 = mask & b->regular & b->ipv4, ipv6 = mask & b->regular & b->ipv6;
	if (b->ports[b->in].routed)
		return screen_family(b, ipv4, false, true) | screen_family(b, ipv6, true, true);
	return screen_family(b, ipv4, false, false) | screen_family(b, ipv6, true, false);
}

VECTOR lanes hash_words(lanes hash, struct words h, unsigned from, unsigned to)
{
#pragma GCC unroll 4
	for (unsigned k = from; k < to; k++)
		hash = HASH_STEP(hash, h.w[k]);
	return hash;
}

/* Whole UDP and TCP datagrams, bare or under one label. Returns those that it did. */
VECTOR mask_t hash_family(const struct burst *b, mask_t mask, uint32_t seed, uint32_t *hashes,
			  bool v6, bool labelled)
{
	if (mask == 0)
		return 0;
	const uint8_t *spare[BURST_MAX], *const *l3 = headers_of(b, mask, spare);
	const unsigned ip = labelled ? LABEL_LEN : 0;
	mask_t done = 0;
	EACH_GROUP(i, b)
	{
		const struct words front = load_words(l3 + i, 0);
		lanes hash = all(seed), proto;
		truth good;
		if (v6) {
			proto = front.w[1 + labelled] >> 16 & 0xff;
			good = is(front.w[labelled] & 0xf0, 0x60);
		} else {
			const uint32_t fragment =
				RTE_BE32(RTE_IPV4_HDR_MF_FLAG | RTE_IPV4_HDR_OFFSET_MASK);
			proto = front.w[2 + labelled] >> 8 & 0xff;
			good = is(front.w[labelled] & 0xff, RTE_IPV4_VHL_DEF) &
			       is(front.w[1 + labelled] & fragment, 0);
		}
		if (labelled) {
			const lanes label = be16(front.w[0]) << 4 | (front.w[0] >> 20 & 0xf);
			good &= less(all(LABEL_UNRESERVED - 1), label) &
				~is(front.w[0] & RTE_BE32(LABEL_BOTTOM), 0);
			hash = HASH_STEP(hash, label);
		}
		/* The ports follow the addresses. */
		if (v6) {
			hash = hash_words(hash, front, 2 + labelled, 4);
			hash = hash_words(hash, load_words(l3 + i, 16), 0, 4);
			hash = hash_words(hash, load_words(l3 + i, ip + 28), !labelled, 4);
		} else {
			hash = hash_words(hash, load_words(l3 + i, ip + 8), 1, 4);
		}
		good &= has_ports(proto);
		/* The other family's lanes stay. */
		lanes *to = (lanes *)(hashes + i);
		*to = pick(good, HASH_END(hash, proto), *to);
		done |= bits_of(good) << i;
	}
	return mask_guess(done & mask, mask);
}

static TARGET void hash_flows(const struct burst *b, mask_t mask, uint32_t seed, uint32_t *hashes)
{
	const mask_t regular = mask & b->regular;
	mask_t done = hash_family(b, regular & b->ipv4, seed, hashes, false, false) |
		      hash_family(b, regular & b->ipv6, seed, hashes, true, false) |
		      hash_family(b, regular & b->mpls, seed, hashes, false, true);
	mask_t roomy = 0;
	FOR_EACH (i, regular & b->mpls & ~done)
		roomy |= (mask_t)(b->len[i] - b->l2_len[i] >= LABEL_LEN + IPV6_LEN + PORTS_LEN)
			 << i;
	done |= hash_family(b, roomy, seed, hashes, true, true);

	FOR_EACH (i, mask & ~done)
		hashes[i] = mask_has(b->mpls, i) ? hash_labels(seed, b, i, true)
						 : hash_ip(seed, b->l3[i], mask_has(b->ipv6, i),
							   burst_room(b, i, b->l3[i]));
}

const struct classifier CLASSIFIER = {parse, screen, hash_flows};
