package yamlconfig

import (
	"bytes"
	"encoding/json"
	"math"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/nadle-go/nadle/coordinator/internal/graph"
)

type kind int

const (
	// kindText is any scalar, as it was typed: 1.10 stays "1.10".
	kindText kind = iota
	kindInteger
	kindBoolean
	kindList
	kindMapping
	// kindEither is the first of its forms that fits.
	kindEither
	// kindData is anything that JSON can hold.
	kindData
)

// maxInteger is what a larger one means in practice, and cannot overflow a duration.
const maxInteger = 1 << 40

// shape is what a value may be. The JSON Schema is generated from the same shapes.
type shape struct {
	kind kind
	// expected completes "must be".
	expected string
	choices  []string
	least    int
	// item is the shape of a list's items, or of the values under keys of the user's choice.
	item    *shape
	members []member
	// spare is a prefix of keys that are passed over.
	spare string
	forms []*shape
}

// member is a known key of a mapping.
type member struct {
	name     string
	shape    *shape
	doc      string
	required bool
}

// mapping keeps the order of the file.
type mapping []entry

// entry holds nil, a string, an int, a float64, a bool, a []any or a mapping.
type entry struct {
	key, node *yaml.Node
	value     any
}

func (m mapping) find(key string) entry {
	for _, e := range m {
		if e.key.Value == key {
			return e
		}
	}
	return entry{}
}

// MarshalJSON keeps the order, which a plugin may care about.
func (m mapping) MarshalJSON() ([]byte, error) {
	members := make([][]byte, len(m))
	for i, e := range m {
		members[i] = slices.Concat(encode(e.key.Value), []byte(":"), encode(e.value))
	}
	return slices.Concat([]byte("{"), bytes.Join(members, []byte(",")), []byte("}")), nil
}

// encode takes only values that JSON can hold.
func encode(value any) json.RawMessage {
	text, _ := json.Marshal(value)
	return text
}

// form returns the shape that a node is meant to have, or nil.
func (s *shape) form(node *yaml.Node) *shape {
	fits := true
	switch s.kind {
	case kindText:
		fits = node.Kind == yaml.ScalarNode && !isNull(node)
	case kindInteger:
		fits = node.Tag == "!!int"
	case kindBoolean:
		fits = node.Tag == "!!bool"
	case kindList:
		fits = node.Kind == yaml.SequenceNode
	case kindMapping:
		fits = node.Kind == yaml.MappingNode
	case kindEither:
		for _, form := range s.forms {
			if found := form.form(node); found != nil {
				return found
			}
		}
		return nil
	}
	if !fits {
		return nil
	}
	return s
}

// read checks a node, which messages call name, and returns its value.
func (s *shape) read(node *yaml.Node, name string) (any, error) {
	form := s.form(node)
	if form == nil {
		return nil, s.mismatch(node, name)
	}
	switch form.kind {
	case kindText:
		if form.choices != nil && !slices.Contains(form.choices, node.Value) {
			return nil, form.mismatch(node, name).withHint(graph.Suggest(node.Value, form.choices))
		}
		if strings.Contains(node.Value, "\x00") || len(node.Value) < form.least {
			return nil, form.mismatch(node, name)
		}
		return node.Value, nil
	case kindInteger:
		var number float64
		// The library would read 010 as eight.
		if node.Decode(&number) != nil || number < float64(form.least) || isOctal(node.Value) {
			return nil, form.mismatch(node, name)
		}
		return int(min(number, maxInteger)), nil
	case kindBoolean:
		return strings.EqualFold(node.Value, "true"), nil
	case kindList:
		items := make([]any, len(node.Content))
		for i, child := range node.Content {
			var err error
			if items[i], err = form.item.read(child, name); err != nil {
				return nil, err
			}
		}
		return items, nil
	case kindMapping:
		return form.readMapping(node, name)
	}
	return form.readData(node, name)
}

func isOctal(digits string) bool {
	return len(digits) > 1 && digits[0] == '0' && strings.Trim(digits, "0123456789") == ""
}

func (s *shape) mismatch(node *yaml.Node, name string) *fault {
	got := quote(node.Value)
	switch {
	case node.Kind == yaml.SequenceNode:
		got = "a list"
	case node.Kind == yaml.MappingNode:
		return faultAt(node, "%s must be %s, not a mapping", subject(name), s.expected).withHint(quoteHint)
	case isNull(node):
		got = "empty"
	}
	return faultAt(node, "%s must be %s, not %s", subject(name), s.expected, got)
}

func subject(name string) string {
	if name == "" {
		return "the config"
	}
	return name
}

func (s *shape) readMapping(node *yaml.Node, name string) (mapping, error) {
	entries := make(mapping, 0, len(node.Content)/2)
	for i := 0; i < len(node.Content); i += 2 {
		e, of := entry{key: node.Content[i], node: node.Content[i+1]}, s.item
		if known := slices.IndexFunc(s.members, func(m member) bool { return m.name == e.key.Value }); known >= 0 {
			of = s.members[known].shape
		}
		switch {
		case s.spare != "" && strings.HasPrefix(e.key.Value, s.spare):
			continue
		case of == nil:
			return nil, faultAt(e.key, "%s has no key %s", subject(name), quote(e.key.Value)).withHint(s.suggestKey(e.key.Value))
		case !isNull(e.node):
			var err error
			if e.value, err = of.read(e.node, strings.TrimPrefix(name+"."+e.key.Value, ".")); err != nil {
				return nil, err
			}
		}
		entries = append(entries, e)
	}
	for _, m := range s.members {
		if m.required && entries.find(m.name).value == nil {
			return nil, faultAt(node, "%s needs the key %s", subject(name), quote(m.name))
		}
	}
	return entries, nil
}

func (s *shape) suggestKey(typed string) string {
	names := make([]string, len(s.members))
	for i, m := range s.members {
		names[i] = m.name
	}
	plain := strings.ToLower(strings.NewReplacer("_", "", "-", "").Replace(typed))
	// Other runners' words, which are too far off for a guess by spelling.
	switch plain {
	case "command", "cmd", "cmds", "script", "type":
		plain = "run"
	case "deps", "dependencies", "needs":
		plain = "dependson"
	case "cwd", "dir":
		plain = "workingdir"
	case "sources":
		plain = "inputs"
	case "generates":
		plain = "outputs"
	}
	if i := slices.IndexFunc(names, func(name string) bool { return strings.EqualFold(name, plain) }); i >= 0 {
		return "Did you mean " + names[i] + "?"
	}
	if guess := graph.Suggest(typed, names); guess != "" {
		return guess
	}
	return "Its keys are " + strings.Join(names, ", ") + "."
}

func (s *shape) readData(node *yaml.Node, name string) (any, error) {
	switch {
	case node.Kind == yaml.SequenceNode:
		return listOf(s).read(node, name)
	case node.Kind == yaml.MappingNode:
		return mapOf(s).read(node, name)
	case isNull(node):
		return nil, nil
	case node.Tag == "!!bool":
		return boolean().read(node, name)
	case node.Tag != "!!int" && node.Tag != "!!float" || isOctal(node.Value):
		return node.Value, nil
	}
	var number any
	err := node.Decode(&number)
	if float, _ := number.(float64); err != nil || math.IsInf(float, 0) || math.IsNaN(float) {
		return nil, faultAt(node, "%s must be a finite number, or be in quotes", name)
	}
	return number, nil
}

func text() *shape    { return &shape{kind: kindText, expected: "a string"} }
func word() *shape    { return &shape{kind: kindText, expected: "a non-empty string", least: 1} }
func boolean() *shape { return &shape{kind: kindBoolean, expected: "true or false"} }
func data() *shape    { return &shape{kind: kindData} }

func positive() *shape { return &shape{kind: kindInteger, expected: "a positive integer", least: 1} }
func natural() *shape  { return &shape{kind: kindInteger, expected: "a non-negative integer"} }

func oneOf(choices ...string) *shape {
	return &shape{kind: kindText, expected: "one of " + strings.Join(choices, ", "), choices: choices}
}

func listOf(item *shape) *shape { return &shape{kind: kindList, expected: "a list", item: item} }
func mapOf(item *shape) *shape  { return &shape{kind: kindMapping, expected: "a mapping", item: item} }

func record(members ...member) *shape {
	return &shape{kind: kindMapping, expected: "a mapping", members: members}
}

func either(expected string, forms ...*shape) *shape {
	return &shape{kind: kindEither, expected: expected, forms: forms}
}

// some is one item or a list of them.
func some(item *shape) *shape { return either(item.expected+" or a list of them", item, listOf(item)) }

func optional(name string, s *shape, doc string) member { return member{name, s, doc, false} }
func required(name string, s *shape, doc string) member { return member{name, s, doc, true} }
