package main

import (
	"fmt"
	"runtime"
	"strings"

	"github.com/spf13/cobra"

	"pcnd/dataplane"
	"pcnd/internal/dpdk"
)

type versions struct {
	Version       string   `json:"version"`
	Go            string   `json:"go"`
	DPDK          string   `json:"dpdk"`
	SIMD          string   `json:"simd"`
	SIMDAvailable []string `json:"simd_available"`
}

func newVersionCommand() *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "version",
		Short: "Print the versions of pcnd, Go and DPDK, and the SIMD path",
		Args:  cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error {
			simd := dataplane.SIMD()
			return printAnswer(versions{version, runtime.Version(), dpdk.Version(), simd[0], simd}, asJSON, func(v versions) string {
				return fmt.Sprintf("pcnd %s\nGo   %s\nDPDK %s\nSIMD %s (this CPU runs %s)\n",
					v.Version, strings.TrimPrefix(v.Go, "go"), v.DPDK, v.SIMD, strings.Join(simd, ", "))
			})
		},
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	return cmd
}
