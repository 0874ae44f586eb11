package api

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"strings"
)

const minToken, maxToken = 16, 1024

// tokens are those of api.token_file.
type tokens struct {
	// They are found by digest, so that the time taken tells nothing of any token.
	accepted map[[sha256.Size]byte]rights
	own      string // that this node sends; empty if there is none
}

// loadTokens reads a token on each line, with its scopes after it. A node sends its own site's
// token, or else the first that has no scope.
func loadTokens(path, node string) (*tokens, error) {
	const key = "api.token_file"
	t := &tokens{accepted: map[[sha256.Size]byte]rights{}}
	if path == "" {
		return t, nil
	}
	data, err := readCredential(key, path)
	if err != nil {
		return nil, err
	}
	lines := strings.Split(string(data), "\n")
	alone := len(strings.Fields(string(data))) == 1 // it may then begin with #
	unscoped := ""
	for i, line := range lines {
		line = strings.TrimSpace(line)
		if line == "" || line[0] == '#' && !alone {
			continue
		}
		token := strings.Fields(line)[0]
		r, err := t.add(token, strings.TrimSpace(line[len(token):]))
		switch {
		case err != nil:
			return nil, fmt.Errorf("%s: %s, line %d: %w", key, path, i+1, err)
		case r.site == node && t.own == "":
			t.own = token
		case r == rights{} && unscoped == "":
			unscoped = token
		}
	}
	if len(t.accepted) == 0 {
		return nil, fmt.Errorf("%s: %s: %w", key, path, checkToken(""))
	}
	if t.own == "" {
		t.own = unscoped
	}
	return t, nil
}

func checkToken(token string) error {
	const remedy = "make one with 'openssl rand -hex 32'"
	switch {
	case len(token) < minToken || len(token) > maxToken:
		return fmt.Errorf("the token has %d characters, and needs from %d to %d; %s", len(token), minToken, maxToken, remedy)
	case strings.ContainsFunc(token, func(r rune) bool { return r <= ' ' || r > '~' }):
		return errors.New("the token must be one word of printable ASCII; " + remedy)
	}
	return nil
}

// add repeats no word of a wrong line, as that may be a secret.
func (t *tokens) add(token, scopes string) (r rights, err error) {
	if err := checkToken(token); err != nil {
		return r, err
	}
	if scopes != "" {
		r.lacks = allScopes
	}
	for word := range strings.SplitSeq(scopes, ",") {
		name, site, named := strings.Cut(strings.TrimSpace(word), ":")
		switch s := parseScope(name); {
		case scopes == "":
		case s == scopePeer && site != "" && r.site == "":
			r.lacks, r.site = r.lacks&^s, site
		case s == 0 || s == scopePeer || named:
			return r, errors.New("a token is one word, and after it may come read, calls, manage and one peer:SITE, with commas between")
		default:
			r.lacks &^= s
		}
	}
	digest := sha256.Sum256([]byte(token))
	if _, known := t.accepted[digest]; known {
		return r, errors.New("an earlier line has the same token; list all its scopes on one line")
	}
	t.accepted[digest] = r
	return r, nil
}

func (t *tokens) find(authorization string) (rights, bool) {
	scheme, token, _ := strings.Cut(authorization, " ")
	r, ok := t.accepted[sha256.Sum256([]byte(strings.TrimSpace(token)))]
	return r, ok && strings.EqualFold(scheme, "Bearer")
}
