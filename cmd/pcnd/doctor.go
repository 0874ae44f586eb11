package main

import (
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"pcnd/internal/tools/doctor"
)

func newDoctorCommand(a *app) *cobra.Command {
	var path string
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "doctor [-c FILE]",
		Short: "Check whether this host is ready, and say how to mend it",
		Long: "Check drivers, hugepages, the IOMMU, NIC binding, CPU isolation, NUMA, offloads and\n" +
			"permissions, and print the command that mends each fault. Nothing is changed. The\n" +
			"exit status is 1 only if the configuration would not start.",
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			var settings *doctor.Settings
			if cmd.Flags().Changed("config") {
				cfg, err := a.loadConfig(path)
				if err != nil {
					return err
				}
				if err := cfg.RequireDevices(); err != nil {
					return usageError{err}
				}
				settings = &doctor.Settings{Ports: cfg.Ports, DPDK: cfg.DPDK, API: cfg.API}
			}
			report := doctor.Check(doctor.Local(), settings)
			if err := printAnswer(report, asJSON, showFindings); err != nil || report.Ready {
				return err
			}
			return errors.New("this host is not ready; mend each finding marked fail")
		},
	}
	cmd.Flags().StringVarP(&path, "config", "c", "", "check what this configuration `FILE` needs")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	return cmd
}

func showFindings(r doctor.Report) string {
	var text strings.Builder
	for _, f := range r.Findings {
		fmt.Fprintf(&text, "%-4s  %-11s  %s\n", f.Status, f.Check, f.Message)
		if f.Fix != "" {
			fmt.Fprintf(&text, "%17s  %s\n", "fix:", f.Fix)
		}
	}
	if r.Ready {
		text.WriteString("\nNothing found would stop pcnd from starting.\n")
	}
	return text.String()
}
