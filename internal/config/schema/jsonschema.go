package schema

import (
	"encoding/json"
	"slices"
	"strings"

	"pcnd/internal/config/tree"
)

// jsonSchema is the part of JSON Schema 2020-12 that a Schema needs.
type jsonSchema struct {
	Dialect     string                 `json:"$schema,omitempty"`
	Title       string                 `json:"title,omitempty"`
	Description string                 `json:"description,omitempty"`
	Default     json.RawMessage        `json:"default,omitempty"`
	Ref         string                 `json:"$ref,omitempty"`
	Type        json.RawMessage        `json:"type,omitempty"`
	Enum        []string               `json:"enum,omitempty"`
	Pattern     string                 `json:"pattern,omitempty"`
	Minimum     *int                   `json:"minimum,omitempty"`
	Maximum     *int                   `json:"maximum,omitempty"`
	Items       *jsonSchema            `json:"items,omitempty"`
	MaxItems    int                    `json:"maxItems,omitempty"`
	AnyOf       []*jsonSchema          `json:"anyOf,omitempty"`
	Required    []string               `json:"required,omitempty"`
	Properties  map[string]*jsonSchema `json:"properties,omitempty"`
	Additional  *bool                  `json:"additionalProperties,omitempty"`
	Defs        map[string]*jsonSchema `json:"$defs,omitempty"`
}

// JSONSchema describes each key in its usual spelling. Rules that span keys are beyond it.
func (s *Schema) JSONSchema(title string) ([]byte, error) {
	d := definitions{map[*Schema]string{}, map[string]*jsonSchema{}}
	root := d.mapping("", s)
	root.Dialect, root.Title, root.Defs = "https://json-schema.org/draft/2020-12/schema", title, d.schemas
	text, err := json.MarshalIndent(root, "", "  ")
	return append(text, '\n'), err
}

// definitions holds the items of lists, each named after its first use.
type definitions struct {
	names   map[*Schema]string
	schemas map[string]*jsonSchema
}

func ofType(name string) *jsonSchema { return &jsonSchema{Type: tree.AsJSON(nil, name)} }

func anyOf(choices ...*jsonSchema) *jsonSchema { return &jsonSchema{AnyOf: choices} }

func matching(pattern string) *jsonSchema {
	return &jsonSchema{Type: tree.AsJSON(nil, "string"), Pattern: pattern}
}

func (d definitions) mapping(path string, s *Schema) *jsonSchema {
	out := ofType("object")
	out.Required, out.Properties, out.Additional = s.requiredKeys(), map[string]*jsonSchema{}, new(false)
	for _, k := range s.Keys {
		p := d.of(strings.TrimPrefix(path+"."+k.Name, "."), k.Schema)
		if p.Description = k.Doc; k.Kind == tree.Scalar && k.Type != FreeText {
			p.Description += " (" + k.Expects + ")"
		}
		if k.Default != "" {
			p.Default = tree.AppendFlow(nil, k.complete(&tree.Node{Kind: tree.Scalar, Text: k.Default}), tree.AsJSON)
		}
		out.Properties[k.Name] = p
	}
	return out
}

func (d definitions) reference(path string, s *Schema) *jsonSchema {
	if d.names[s] == "" {
		d.names[s] = path
		d.schemas[path] = d.of(path, s)
	}
	return &jsonSchema{Ref: "#/$defs/" + d.names[s]}
}

func (d definitions) of(path string, s *Schema) *jsonSchema {
	switch {
	case s.Kind == tree.Map && s.accepts != nil: // a Shorthand
		return anyOf(ofType("string"), d.mapping(path, s))
	case s.Kind == tree.Map:
		return d.mapping(path, s)
	case s.Kind == tree.List:
		list := ofType("array")
		list.Items, list.MaxItems = d.reference(path, s.Item), s.max
		return anyOf(list, list.Items) // one item needs no brackets
	case s.Type == booleanType:
		return ofType("boolean")
	case s.Type == integerType:
		number := ofType("integer")
		if number.Minimum, number.Maximum = &s.min, &s.max; len(s.words) == 0 {
			return number
		}
		names := slices.Clone(s.words)
		for _, name := range s.words {
			if lower := strings.ToLower(name); lower != name {
				names = append(names, lower)
			}
		}
		return anyOf(number, &jsonSchema{Enum: names})
	case len(s.words) > 0:
		return &jsonSchema{Enum: s.words}
	case s.Type == decimalType:
		return anyOf(ofType("number"), matching(`^[0-9.]+ *%$`))
	case s.Type == Quantity:
		return anyOf(ofType("number"), matching(`^\+?[0-9.]`))
	}
	return &jsonSchema{Type: json.RawMessage(`["string", "number"]`)}
}
