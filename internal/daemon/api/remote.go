package api

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"time"

	"pcnd/internal/control/admission"
)

// remote is another daemon's API.
type remote struct {
	base        string
	credentials *Credentials
	transport   *http.Transport // used without a Client, so that no redirect is followed
}

func newRemote(address string, c *Credentials) remote {
	r := remote{base: address, credentials: c, transport: &http.Transport{ // with Proxy unset, the environment names none
		DialContext: (&net.Dialer{Timeout: sendTimeout, Control: startAsCS6}).DialContext, TLSClientConfig: c.clientTLS(),
		TLSHandshakeTimeout: sendTimeout, IdleConnTimeout: idleTimeout / 2,
		MaxResponseHeaderBytes: maxHeader, DisableCompression: true,
	}}
	if u, err := url.Parse(address); err == nil && u.Scheme == "unix" {
		r.base, r.transport.DialContext = "http://localhost", dialSocket(u.Path)
	}
	return r
}

// appendList writes a JSON list of the first n of some items, at least one, that fit a request.
// The largest item is under a quarter of the limit in size.
func appendList[T admission.Report | admission.Reservation](body *bytes.Buffer, items int, item func(int) *T) (n int, err error) {
	out := json.NewEncoder(body)
	body.WriteByte('[')
	for ; n < min(items, maxBatch) && body.Len() < maxPeerBody/2; n++ {
		if err := out.Encode(item(n)); err != nil {
			return 0, err
		}
		body.Bytes()[body.Len()-1] = ',' // in place of its newline
	}
	body.Bytes()[body.Len()-1] = ']'
	return n, nil
}

// exchange posts JSON, and reads a successful answer. It returns the answer's header, if one came.
func exchange[T Receipt | Outcomes](ctx context.Context, r remote, timeout time.Duration, path string, header http.Header, body []byte) (result T, _ http.Header, err error) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, r.base+path, bytes.NewReader(body))
	if err != nil {
		return result, nil, err
	}
	req.Header = header
	req.Header.Set("Content-Type", "application/json")
	if t := r.credentials.tokens.Load(); t != nil && t.own != "" {
		req.Header.Set("Authorization", "Bearer "+t.own)
	}
	resp, err := r.transport.RoundTrip(req)
	if errors.Is(err, context.DeadlineExceeded) {
		err = fmt.Errorf("no answer within %v", timeout)
	}
	if err != nil {
		return result, nil, err
	}
	defer func() { _ = resp.Body.Close() }()
	answer, err := io.ReadAll(io.LimitReader(resp.Body, maxPeerBody))
	var failure Failure
	switch {
	case err != nil:
	case resp.StatusCode == http.StatusOK && json.Unmarshal(answer, &result) == nil:
	case json.Unmarshal(answer, &failure) == nil && failure.Error != "":
		err = failure.asError()
	default:
		err = fmt.Errorf("the answer is %.80q with %.80q; the address must name the API of a pcnd that has %s, with the right scheme", resp.Status, answer, path)
	}
	return result, resp.Header, err
}

// asError is a failure in another daemon's words, of which only so many are believed.
func (f Failure) asError() error { return fmt.Errorf("refused as %.40q: %.400s", f.Reason, f.Error) }
