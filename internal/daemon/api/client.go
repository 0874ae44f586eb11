package api

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"net/http"
	"net/url"
	"strings"
	"syscall"

	"pcnd/internal/control/admission"
)

const (
	maxReply    = 64 << 20
	callTimeout = answerTimeout + readTimeout
)

// Client talks to the daemon on one socket.
type Client struct {
	socket string
	http   *http.Client
}

// NewClient returns a client that connects anew for each request.
func NewClient(socket string) *Client {
	return &Client{socket: socket, http: &http.Client{
		Transport: &http.Transport{DialContext: dialSocket(socket), DisableKeepAlives: true, ResponseHeaderTimeout: callTimeout},
	}}
}

func dialSocket(socket string) func(context.Context, string, string) (net.Conn, error) {
	return func(ctx context.Context, _, _ string) (net.Conn, error) {
		path, err := socketAddress(socket)
		if err != nil {
			return nil, err
		}
		return new(net.Dialer).DialContext(ctx, "unix", path)
	}
}

// Status returns the daemon's state and counters.
func (c *Client) Status(ctx context.Context) (Status, error) {
	return call[Status](ctx, c, http.MethodGet, "/v1/status", nil)
}

// Neighbours returns the daemon's neighbour table.
func (c *Client) Neighbours(ctx context.Context) (Neighbours, error) {
	return call[Neighbours](ctx, c, http.MethodGet, "/v1/neighbours", nil)
}

// Reload makes the daemon read its configuration file again.
func (c *Client) Reload(ctx context.Context) (Reload, error) {
	return call[Reload](ctx, c, http.MethodPost, "/v1/reload", nil)
}

// SetRate changes the rate of a port's threshold or excess meter.
func (c *Client) SetRate(ctx context.Context, port, meter string, rate uint64) (RateSet, error) {
	return call[RateSet](ctx, c, http.MethodPut, "/v1/ports/"+segment(port)+"/meters/"+segment(meter), marshal(rateRequest{&rate}))
}

// segment escapes a name for a path; dots too, as "." and ".." would be cleaned away.
func segment(name string) string { return strings.ReplaceAll(url.PathEscape(name), ".", "%2E") }

// marshal encodes a request, which cannot fail while its numbers are finite.
func marshal[T FlowRequest | TraceRequest | CaptureRequest | rateRequest](q T) []byte {
	body, _ := json.Marshal(q)
	return body
}

func call[T any](ctx context.Context, c *Client, method, path string, body []byte) (result T, err error) {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	answer, err := c.open(ctx, method, path, body)
	if err != nil {
		return result, err
	}
	defer func() { _ = answer.Close() }()
	if err := json.NewDecoder(io.LimitReader(answer, maxReply)).Decode(&result); err != nil {
		return result, fmt.Errorf("cannot read the answer from %s: %w", c.socket, err)
	}
	return result, nil
}

// open makes a request, and returns the body of a successful answer.
func (c *Client) open(ctx context.Context, method, path string, body []byte) (io.ReadCloser, error) {
	req, err := http.NewRequestWithContext(ctx, method, "http://localhost"+path, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	req.Header.Set("Content-Type", "application/json")
	resp, err := c.http.Do(req)
	if err != nil {
		return nil, c.explain(err)
	}
	if resp.StatusCode == http.StatusOK || resp.StatusCode == http.StatusCreated {
		return resp.Body, nil
	}
	defer func() { _ = resp.Body.Close() }()

	var failure Failure
	switch err := json.NewDecoder(io.LimitReader(resp.Body, maxReply)).Decode(&failure); {
	case err != nil || failure.Error == "":
		return nil, fmt.Errorf("%s answered %q to %s %s; is it a pcnd of this version?", c.socket, resp.Status, method, path)
	case failure.Reason != "":
		return nil, &admission.Refusal{Reason: failure.Reason, Message: failure.Error}
	case resp.StatusCode == http.StatusUnprocessableEntity:
		return nil, &RefusedError{errors.New(failure.Error)}
	default:
		return nil, errors.New(failure.Error)
	}
}

// explain turns a failure to get an answer into its cause and remedy.
func (c *Client) explain(err error) error {
	if u, ok := errors.AsType[*url.Error](err); ok {
		err = u.Err // the URL is made up
	}
	switch {
	case errors.Is(err, fs.ErrNotExist), errors.Is(err, syscall.ECONNREFUSED):
		return fmt.Errorf("no daemon is listening on %s; start one with 'pcnd run', or name its socket with --socket or -c", c.socket)
	case errors.Is(err, fs.ErrPermission):
		return fmt.Errorf("no permission to use %s; run this as the daemon's user or as root", c.socket)
	default:
		return fmt.Errorf("no answer from the daemon on %s: %w", c.socket, err)
	}
}
