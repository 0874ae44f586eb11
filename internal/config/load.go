package config

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/spf13/viper"
)

// Limits on a file.
const (
	maxFileSize = 256 << 20
	maxValues   = 16_000_000
	maxNesting  = 32
	maxAliased  = 4_000_000 // values that YAML aliases may add
)

// Load reads a file as Parse does.
func Load(path string) (*Config, error) {
	data, err := readFile(path)
	if err != nil {
		return nil, unread(path, err)
	}
	return Parse(path, data)
}

// unread refuses a file that could not be read or parsed.
func unread(path string, err error) error {
	if syntax, ok := errors.AsType[*syntaxError](err); ok {
		return &Error{Problems: []Problem{{Place{File: path, Line: syntax.line}, syntax.text}}}
	}
	reason := err
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		reason = pathErr.Err
	}
	return &Error{Problems: []Problem{Place{File: path}.problem("cannot be read: %v; name a readable file", reason)}, cause: err}
}

// readFile stops just past the size limit, since a pipe or device may never end.
func readFile(path string) ([]byte, error) {
	if info, err := os.Stat(path); err == nil && info.Size() > maxFileSize {
		return nil, errTooLarge
	}
	f, err := os.Open(filepath.Clean(path))
	if err != nil {
		return nil, err
	}
	data, err := io.ReadAll(io.LimitReader(f, maxFileSize+1))
	return data, errors.Join(err, f.Close())
}

// Parse validates a configuration, with the PCND_ variables laid over it. The
// format follows from the extension of name, and is YAML by default. Any error
// is an *Error.
func Parse(name string, data []byte) (*Config, error) {
	format := &codec{}
	v := viper.NewWithOptions(viper.WithDecoderRegistry(format))
	v.SetConfigType(formatOf(name))
	if err := v.ReadConfig(bytes.NewReader(data)); err != nil {
		return nil, unread(name, err)
	}

	r := &report{file: name}
	root := format.root
	if root.kind == nullNode {
		root.kind = mapNode
	}
	if root.kind != mapNode {
		r.unreadable(root, "expected a mapping with a ports key, found %s; %s", root.describe(),
			cmp.Or(remedyFor(root.text, notAPair...), "check that this is a configuration file"))
		return nil, r.errors.err()
	}
	if root.has("nodes") && root.has("duration") && !root.has("ports") {
		r.unreadable(root, "this is a scenario, not a node's configuration; give it to pcnd sim")
		return nil, r.errors.err()
	}
	overlayEnvironment(r, v, root)
	var spec fileSpec
	fileSchema.reset(&spec)
	fileSchema.read(r, root, &spec)
	return resolve(r, &spec)
}

func formatOf(name string) string {
	if ext := strings.ToLower(filepath.Ext(name)); ext == ".json" || ext == ".toml" {
		return ext[1:]
	}
	return "yaml"
}

// codec stands in for viper's decoders, whose maps lose lines, repeated keys
// and the exact digits of numbers.
type codec struct {
	parse func([]byte) (*node, error)
	root  *node
}

// Decoder implements viper.DecoderRegistry.
func (c *codec) Decoder(format string) (viper.Decoder, error) {
	switch format {
	case "yaml":
		c.parse = parseYAML
	case "json":
		c.parse = parseJSON
	case "toml":
		c.parse = parseTOML
	default:
		return nil, fmt.Errorf("no reader for %s; use YAML, TOML or JSON", format)
	}
	return c, nil
}

// Decode implements viper.Decoder.
func (c *codec) Decode(data []byte, _ map[string]any) error {
	text, strays, err := toUTF8(data)
	if err != nil {
		return err
	}
	if c.root, err = c.parse(text); err != nil || len(strays) == 0 {
		return err
	}
	return refuseStrays(c.root, strays)
}

// DefaultSocket is where the daemon listens if api.socket is not set.
func DefaultSocket() string {
	return socketFor(os.Geteuid(), os.Getenv("XDG_RUNTIME_DIR"))
}

func socketFor(uid int, runtimeDir string) string {
	switch {
	case uid == 0:
		return "/run/pcnd/pcnd.sock"
	case filepath.IsAbs(runtimeDir):
		return filepath.Join(runtimeDir, "pcnd", "pcnd.sock")
	}
	return filepath.Join(os.TempDir(), "pcnd-"+strconv.Itoa(uid), "pcnd.sock")
}
