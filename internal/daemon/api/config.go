package api

import (
	"context"
	"fmt"
	"io"
	"net/http"

	"pcnd/internal/control/admission"
)

func (s *Service) showConfig(w http.ResponseWriter, r *http.Request) error {
	q, err := query(r, "format")
	if err != nil {
		return err
	}
	cfg := s.Config()
	write, kind := cfg.WriteJSON, "application/json"
	switch format := q.Get("format"); format {
	case "", "json":
	case "yaml":
		write, kind = cfg.WriteYAML, "application/yaml"
	default:
		return refuse(admission.Invalid, "%.80q is not a format; use json or yaml", format)
	}
	w.Header().Set("Content-Type", kind)
	if write(deadlineWriter{w}) != nil {
		panic(http.ErrAbortHandler) // lest a part pass for the whole
	}
	return nil
}

// Config copies the running configuration to w, in the format json or yaml.
func (c *Client) Config(ctx context.Context, format string, w io.Writer) error {
	body, err := c.open(ctx, http.MethodGet, "/v1/config?format="+format, nil)
	if err != nil {
		return err
	}
	defer func() { _ = body.Close() }()
	if _, err := io.Copy(w, body); err != nil {
		return fmt.Errorf("the configuration is incomplete: %w", err)
	}
	return nil
}
