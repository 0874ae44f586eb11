// Package pcnd exports nothing. It embeds the fast path's C headers, because Go's build cache does
// not track a header in another folder. A package that imports it is rebuilt when one changes.
package pcnd

import "embed"

//go:embed classify/*.h marker/*.h mplslabel/*.h lcore/*.h internal/fastpath/*/*.h
var _ embed.FS
