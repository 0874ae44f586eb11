package config

import (
	"os"

	"pcnd/internal/config/tree"
)

// Error is a refused configuration. Commands exit with status 2 on it.
type Error = tree.Error

// Load reads a file as Parse does.
func Load(path string) (*Config, error) {
	root, err := tree.Load(path)
	if err != nil {
		return nil, err
	}
	return fromTree(path, root)
}

// Parse validates a configuration, with the PCND_ variables laid over it. The
// format follows from the extension of name, and is YAML by default. Any error
// is an *Error.
func Parse(name string, data []byte) (*Config, error) {
	root, err := tree.Parse(name, data)
	if err != nil {
		return nil, err
	}
	return fromTree(name, root)
}

func fromTree(name string, root *tree.Node) (*Config, error) {
	r := &tree.Report{File: name, Variable: variableFor}
	switch {
	case root.Kind == tree.Null:
		root.Kind = tree.Map
	case root.Kind != tree.Map:
		r.Unreadable(root, "expected a mapping with a ports key, found %s; %s", root.Describe(),
			tree.PairRemedy(root.Text, "check that this is a configuration file"))
	case root.Has("nodes") && root.Has("duration") && !root.Has("ports"):
		r.Unreadable(root, "this is a scenario, not a node's configuration; give it to pcnd sim")
	}
	if root.Bad {
		return nil, r.Errors.Err()
	}
	overlayEnvironment(r, root)
	host, _ := os.Hostname()
	return Schema.Read(r, root).Resolve(r, host)
}
