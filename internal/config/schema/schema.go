// Package schema binds a tree to Go values. From one declaration of each key come its reading,
// its default, advice on mistakes, a JSON Schema and the printed form.
package schema

import (
	"fmt"
	"slices"

	"pcnd/internal/config/tree"
)

// Type says what a scalar holds, where printing or advice depends on it.
type Type uint8

// The types. The zero one is any other text.
const (
	FreeText Type = iota + 1 // may hold commas
	Quantity                 // a number, with a unit or without
	integerType
	decimalType
	booleanType
)

// Schema describes what a setting accepts, apart from where it is stored.
type Schema struct {
	Kind    tree.Kind
	Expects string  // for messages: "a whole number from 0 to 7"
	Item    *Schema // of a list
	Keys    Keys    // of a mapping

	Type     Type
	Warning  func(text string) string // if not nil, says what is odd about a valid scalar, or ""
	words    []string                 // the names that a scalar may be
	min, max int                      // of an integer; max also bounds a list's length, unless 0
	accepts  func(string) bool
}

// Key describes one key of a mapping.
type Key struct {
	Field
	Name, Doc string
	Default   string // as a file would spell it; empty for none
	required  bool
}

// Keys are those of a mapping, in the order in which they are printed.
type Keys []Key

// Required declares a key that a mapping must have.
func (k *Keys) Required(name string, f Field, doc string) {
	*k = append(*k, Key{f, name, doc, "", true})
}

// Optional declares a key that has no default.
func (k *Keys) Optional(name string, f Field, doc string) {
	*k = append(*k, Key{f, name, doc, "", false})
}

// Default declares a key with a default.
func (k *Keys) Default(name string, f Field, text, doc string) {
	r := binder{Report: new(tree.Report)}
	if f.read(&r, &tree.Node{Kind: tree.Scalar, Text: text}); r.Errors.Err() != nil {
		panic(fmt.Sprintf("schema: default of %s: %v", name, r.Errors.Err()))
	}
	*k = append(*k, Key{f, name, doc, text, false})
}

// Names lists the keys of a mapping.
func (s *Schema) Names() (names []string) {
	for _, k := range s.Keys {
		names = append(names, k.Name)
	}
	return names
}

func (s *Schema) requiredKeys() (names []string) {
	for _, k := range s.Keys {
		if k.required {
			names = append(names, k.Name)
		}
	}
	return names
}

func (s *Schema) index(name string) int {
	return slices.IndexFunc(s.Keys, func(k Key) bool { return k.Name == name })
}
