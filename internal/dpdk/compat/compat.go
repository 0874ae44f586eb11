// Package compat holds, in one C header, all that differs between the DPDK versions that pcnd supports.
package compat

import "embed"

// Embedding the header makes Go rebuild every package that includes it.
//
//go:embed *.h
var _ embed.FS
