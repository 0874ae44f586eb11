package config

import (
	"os"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/spf13/pflag"
	"github.com/spf13/viper"

	"pcnd/internal/config/schema"
	"pcnd/internal/config/tree"
)

// Error is a refused configuration. Commands exit with status 2 on it.
type Error = tree.Error

// Load reads a file as Parse does.
func Load(path string) (*Config, error) {
	data, err := tree.ReadFile(path)
	if err != nil {
		return nil, err
	}
	return Parse(path, data)
}

// Parse validates a configuration, with the PCND_ variables laid over it. The
// format follows from the extension of name, and is YAML by default. Any error
// is an *Error.
func Parse(name string, data []byte) (*Config, error) {
	root, err := tree.Parse(name, data)
	if err != nil {
		return nil, err
	}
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
	overlayVariables(r, root)
	host, _ := os.Hostname()
	return Schema.Read(r, root).Resolve(r, host)
}

const envPrefix = "PCND"

var envReplacer = strings.NewReplacer(".", "_", "[", "_", "]", "")

// variableFor turns ports[0].mtu into PCND_PORTS_0_MTU.
func variableFor(path string) string {
	return envPrefix + "_" + strings.ToUpper(envReplacer.Replace(path))
}

// variables returns a viper that has the PCND_ variables as a layer.
func variables() *viper.Viper {
	v := viper.New()
	v.SetEnvPrefix(envPrefix)
	v.SetEnvKeyReplacer(envReplacer)
	v.AutomaticEnv()
	return v
}

// Socket returns the API's socket from a command's flag, else the variable, else c, which may be nil;
// or "" for the default. The flag stays out of c, which is printed and compared with a reloaded file.
func Socket(flag *pflag.Flag, c *Config) string {
	const key = "api.socket"
	v := viper.New()
	if c == nil {
		v = variables() // a Config has them in it
	} else if c.API.SocketSet {
		_ = v.MergeConfigMap(map[string]any{key: c.API.Socket}) // cannot fail
	}
	if flag.Value.String() != "" {
		_ = v.BindPFlag(key, flag) // fails only for nil
	}
	return v.GetString(key)
}

// overlayVariables writes the PCND_ variables into the tree, where they are validated with the rest.
// viper's own merged map would lose repeated keys and their order, and cannot reach into a list.
func overlayVariables(r *tree.Report, root *tree.Node) {
	v := variables()
	var names []string
	for _, entry := range os.Environ() {
		name, _, _ := strings.Cut(entry, "=")
		if strings.HasPrefix(name, envPrefix+"_") {
			names = append(names, name)
		}
	}
	slices.Sort(names) // a section comes before the keys in it
	for _, name := range names {
		steps, target, rest := follow(Schema.Schema, strings.ToLower(name[len(envPrefix)+1:]))
		here := tree.Place{File: name}
		switch path := strings.Join(steps, "."); {
		case len(steps) == 0: // meant for something other than the configuration
		case rest != "":
			r.Warnings.Add(here, "names no key and is ignored; %s", suggestVariable(target, path, rest))
		case v.GetString(path) != "":
			value, err := fromVariable(target, v.GetString(path))
			if err != nil {
				r.Errors.Add(here, "%v", err)
			} else if !root.Put(steps, value) {
				r.Errors.Add(here, "the file has no such list item; items count from 0")
			}
		}
	}
}

// follow matches the words of a variable's name to keys and list indices, as far as they go.
func follow(s *schema.Schema, name string) (steps []string, reached *schema.Schema, rest string) {
	for name != "" {
		step, next := "", s.Item
		if s.Kind == tree.List {
			step, _, _ = strings.Cut(name, "_")
			if i, err := strconv.Atoi(step); err != nil || i < 0 {
				break
			}
		}
		for _, k := range s.Keys {
			if len(k.Name) > len(step) && strings.HasPrefix(name+"_", k.Name+"_") {
				step, next = k.Name, k.Schema
			}
		}
		if next == nil {
			break
		}
		steps, s, name = append(steps, step), next, strings.TrimPrefix(name[len(step):], "_")
	}
	return steps, s, name
}

func suggestVariable(s *schema.Schema, path, rest string) string {
	switch s.Kind {
	case tree.Map:
		best, _ := schema.Nearest(rest, s.Names())
		return "the nearest is " + variableFor(path+"."+best)
	case tree.List:
		return "give the item's index, as in " + variableFor(path+".0."+rest)
	default:
		return "the nearest is " + variableFor(path)
	}
}

func fromVariable(s *schema.Schema, text string) (*tree.Node, error) {
	text = strings.TrimSpace(text)
	switch {
	case s.Kind == tree.Scalar:
		return &tree.Node{Kind: tree.Scalar, Text: text}, nil
	case s.Kind == tree.Map || strings.HasPrefix(text, "[") || strings.HasPrefix(text, "{"):
		return tree.ParseYAML([]byte(text))
	}
	list := &tree.Node{Kind: tree.List}
	// Free text may hold commas, as EAL arguments do.
	apart := func(r rune) bool { return unicode.IsSpace(r) || r == ',' && s.Item.Type != schema.FreeText }
	for _, word := range strings.FieldsFunc(text, apart) {
		list.Add(&tree.Node{Kind: tree.Scalar, Text: word})
	}
	return list, nil
}
