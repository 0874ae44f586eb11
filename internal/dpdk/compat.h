/* All that differs between DPDK 22.11 and 25.11. No other file asks for the version. */
#pragma once

#include <rte_ethdev.h>
#include <rte_version.h>

#define DPDK_SINCE(year, month) (RTE_VERSION >= RTE_VERSION_NUM(year, month, 0, 0))

#if !DPDK_SINCE(22, 11)
#error "pcnd needs DPDK 22.11 or later, which Debian has from version 12"
#endif

/* From 23.11, VFIO is given the heap page by page, and Linux limits how many it takes. */
#define VFIO_MAPS_EACH_PAGE DPDK_SINCE(23, 11)

/* The option that names a port of a bond, and the flag of a port that has joined one. */
#if DPDK_SINCE(23, 11)
#define BOND_MEMBER_OPTION "member"
#define BOND_MEMBER_FLAG RTE_ETH_DEV_BONDING_MEMBER
#else
#define BOND_MEMBER_OPTION "slave"
#define BOND_MEMBER_FLAG RTE_ETH_DEV_BONDED_SLAVE
#endif

/* From 24.11 these fields are in anonymous unions, where cgo does not see them. */
enum {
	MBUF_DATA_OFF = offsetof(struct rte_mbuf, data_off),
	MBUF_DATA_LEN = offsetof(struct rte_mbuf, data_len),
};
