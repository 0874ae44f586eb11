package main

import (
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	"github.com/rs/zerolog"
	"golang.org/x/term"

	"pcnd/internal/config"
	"pcnd/internal/daemon/api"
)

// app holds what all commands share.
type app struct {
	log       zerolog.Logger // ready once a command runs
	logLevel  string
	logFormat string
}

var logLevels = map[string]zerolog.Level{
	"debug":   zerolog.DebugLevel,
	"info":    zerolog.InfoLevel,
	"warn":    zerolog.WarnLevel,
	"warning": zerolog.WarnLevel,
	"error":   zerolog.ErrorLevel,
}

// openLog checks the log flags and starts logging to stderr.
func (a *app) openLog() error {
	level, ok := logLevels[strings.ToLower(a.logLevel)]
	if !ok {
		return fmt.Errorf("--log-level %q: use debug, info, warn or error", a.logLevel)
	}
	switch a.logFormat = strings.ToLower(a.logFormat); a.logFormat {
	case "auto":
		a.logFormat = "json"
		if isTerminal(os.Stderr) {
			a.logFormat = "console"
		}
	case "console", "json":
	default:
		return fmt.Errorf("--log-format %q: use console, json or auto", a.logFormat)
	}
	zerolog.TimeFieldFormat = time.RFC3339Nano
	a.log = zerolog.New(a.logOutput()).Level(level).With().Timestamp().Logger()
	return nil
}

// logOutput returns a writer that takes JSON events and puts them on stderr in the chosen form.
func (a *app) logOutput() io.Writer {
	if a.logFormat == "console" {
		return zerolog.ConsoleWriter{Out: os.Stderr, TimeFormat: time.TimeOnly, NoColor: !wantsColour(os.Stderr)}
	}
	return os.Stderr
}

// loadConfig reads and validates a configuration file, and logs its warnings.
func (a *app) loadConfig(path string) (*config.Config, error) {
	cfg, err := config.Load(path)
	if err != nil {
		return nil, usageError{err}
	}
	a.warn(cfg.Warnings)
	return cfg, nil
}

// loadCredentials reads the token and certificates that cfg names, and logs its warnings.
func (a *app) loadCredentials(cfg *config.Config) (*api.Credentials, error) {
	credentials, err := api.LoadCredentials(cfg)
	if err != nil {
		return nil, usageError{err}
	}
	a.warn(credentials.Warnings)
	return credentials, nil
}

func (a *app) warn(warnings []string) {
	for _, w := range warnings {
		a.log.Warn().Msg(w)
	}
}

func isTerminal(f *os.File) bool { return term.IsTerminal(int(f.Fd())) }

func canRedraw(f *os.File) bool { return isTerminal(f) && os.Getenv("TERM") != "dumb" }

func wantsColour(f *os.File) bool { return canRedraw(f) && os.Getenv("NO_COLOR") == "" }
