// Package shape describes the values that a config may hold. The YAML reader and the Node host check values against
// these descriptions, and the JSON Schemas are generated from them.
package shape

import (
	"strings"
	"time"
)

// Kind is a type of value.
type Kind string

// The kinds. The Node host reads them in tasks/script/host/shape.ts, and YAML in coordinator/internal/yamlconfig.
const (
	KindText      Kind = "text" // In YAML this is any scalar as it was typed, so 1.10 stays "1.10".
	KindInteger   Kind = "integer"
	KindBoolean   Kind = "boolean"
	KindList      Kind = "list"
	KindMapping   Kind = "mapping"
	KindVariables Kind = "variables" // A mapping, which is read as a list of NAME=value.
	KindEither    Kind = "either"    // The first of Forms that fits.
	KindDuration  Kind = "duration"  // A time with a unit, which is read as milliseconds.
	KindData      Kind = "data"      // YAML only: anything that JSON can hold.
	KindNumber    Kind = "number"    // TypeScript only: any number, which is read as its text.
	KindPattern   Kind = "pattern"   // TypeScript only: a RegExp, which is read as /source/flags.
	KindFunction  Kind = "function"  // TypeScript only: it stays in the host, and is read as true.
)

// Shape is what a value may be.
type Shape struct {
	Kind Kind `json:"kind"`
	// Expected completes "must be" in an error.
	Expected string   `json:"expected"`
	Choices  []string `json:"choices,omitempty"`
	// Least is the smallest integer, or the shortest length of a text.
	Least int `json:"least"`
	// Item is the shape of a list's items, or of the values under keys of the user's choice.
	Item    *Shape   `json:"item,omitempty"`
	Members []Member `json:"members,omitempty"`
	Forms   []*Shape `json:"forms,omitempty"`
	// Open lets a TypeScript object have keys besides Members, and IgnoredPrefix those YAML keys that start with it.
	Open          bool   `json:"open,omitempty"`
	IgnoredPrefix string `json:"-"`
	// Convert, if set, turns a value that fits into the one that is stored. Only package taskfield calls it.
	Convert func(value any) any `json:"-"`
}

// Member is a known key of a mapping.
type Member struct {
	Name     string `json:"name"`
	Shape    *Shape `json:"shape"`
	Required bool   `json:"required,omitempty"`
	// Doc is what an editor shows.
	Doc string `json:"-"`
}

// Text is any string.
func Text() *Shape { return &Shape{Kind: KindText, Expected: "a string"} }

// Word is a string that is not empty.
func Word() *Shape { return &Shape{Kind: KindText, Expected: "a non-empty string", Least: 1} }

// Words is one word or a list of them.
func Words() *Shape { return Some(Word()) }

// Boolean is true or false.
func Boolean() *Shape { return &Shape{Kind: KindBoolean, Expected: "true or false"} }

// Positive is an integer from 1.
func Positive() *Shape { return &Shape{Kind: KindInteger, Expected: "a positive integer", Least: 1} }

// Natural is an integer from 0.
func Natural() *Shape { return &Shape{Kind: KindInteger, Expected: "a non-negative integer"} }

// Duration is an integer of milliseconds, or a time with a unit.
func Duration(integer *Shape) *Shape {
	expected := integer.Expected + " of milliseconds, or a time such as 30s or 5m"
	return Either(expected, integer, &Shape{Kind: KindDuration, Expected: expected, Least: integer.Least})
}

// Milliseconds reads a time with a unit, such as "30s" or "1h 30m".
func Milliseconds(text string) (n int64, ok bool) {
	length, err := time.ParseDuration(strings.ReplaceAll(text, " ", ""))
	return length.Milliseconds(), err == nil && length >= 0
}

// OneOf is a string among choices.
func OneOf(choices ...string) *Shape {
	return &Shape{Kind: KindText, Expected: "one of " + strings.Join(choices, ", "), Choices: choices}
}

// ListOf is a list of items.
func ListOf(item *Shape) *Shape { return &Shape{Kind: KindList, Expected: "a list", Item: item} }

// Some is one item or a list of them.
func Some(item *Shape) *Shape { return Either(item.Expected+" or a list of them", item, ListOf(item)) }

// MapOf is a mapping whose keys the user chooses.
func MapOf(item *Shape) *Shape { return &Shape{Kind: KindMapping, Expected: "a mapping", Item: item} }

// Record is a mapping with known keys.
func Record(members ...Member) *Shape {
	return &Shape{Kind: KindMapping, Expected: "a mapping", Members: members}
}

// Either is the first of forms that fits.
func Either(expected string, forms ...*Shape) *Shape {
	return &Shape{Kind: KindEither, Expected: expected, Forms: forms}
}

// Optional is a key that may be left out.
func Optional(name string, s *Shape, doc string) Member { return Member{name, s, false, doc} }

// Required is a key that must have a value.
func Required(name string, s *Shape, doc string) Member { return Member{name, s, true, doc} }

// Names returns the names of members.
func Names(members []Member) (names []string) {
	for _, m := range members {
		names = append(names, m.Name)
	}
	return names
}
